from riskometer.site.series_page import series_page as subject_page  # MOVED

__all__ = ["subject_page"]  # MOVED
