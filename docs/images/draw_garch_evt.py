"""Draw garch-evt.png from the fit on the guide's second page: python -m docs.images.draw_garch_evt"""

from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500
from arch.univariate import ARX, GARCH
from playwright.sync_api import sync_playwright
from plotly.graph_objects import Figure
from plotly.subplots import make_subplots
from scipy.stats import norm

from riskometer.extremes import fit_gpd
from tests.browser import launch

GREY, BLUE, RED = "#8a94a0", "#1f5fa8", "#c8452d"
WIDTH, HEIGHT = 980, 500
TITLES = (
    "1. Daily losses in percent, and their <span style='color:#1f5fa8'>GARCH volatility</span>",
    "3. The chance of a larger residual",
    "2. Residuals: each loss over its volatility, and <span style='color:#c8452d'>the worst tenth</span>",
)


def draw(losses: pd.Series) -> Figure:
    """Return the losses, their residuals and the residuals' tail, as three panels."""
    fit = ARX(losses, lags=1, constant=False, volatility=GARCH()).fit(disp="off")
    z = fit.std_resid.dropna()
    tail = fit_gpd(z, threshold="count:100")
    worst = z[z > tail.threshold].sort_values(ascending=False)
    grid = np.linspace(tail.threshold, 7, 100)

    specs = [[{}, {"rowspan": 2}], [{}, None]]
    figure = make_subplots(
        2, 2, specs=specs, column_widths=[0.63, 0.37], subplot_titles=TITLES, horizontal_spacing=0.1
    )

    def add(row: int, column: int, x: object, y: object, colour: str, mode: str, width: float = 2) -> None:
        style = {"line": {"color": colour, "width": width}, "marker": {"color": colour, "size": 5}}
        figure.add_scatter(x=x, y=y, mode=mode, row=row, col=column, **style)

    add(1, 1, losses.index, losses, GREY, "lines", 0.8)
    add(1, 1, losses.index, fit.conditional_volatility, BLUE, "lines")
    add(2, 1, z.index, z, GREY, "lines", 0.8)
    add(2, 1, worst.index, worst, RED, "markers")
    add(1, 2, worst, np.arange(1, len(worst) + 1) / len(z), RED, "markers")
    add(1, 2, grid, [tail.probability(size) for size in grid], BLUE, "lines")
    add(1, 2, grid, norm.sf(grid), GREY, "lines")
    for text, x, chance in (
        ("Normal", 2.4, 0.0012),
        ("Pareto tail", 4.75, 0.0007),
        ("99% level", 6.2, 0.012),
    ):
        figure.add_annotation(text=text, x=x, y=np.log10(chance), showarrow=False, row=1, col=2)
    figure.add_hline(0.01, line={"dash": "dot", "width": 1}, row=1, col=2)
    figure.update_xaxes(range=[losses.index[0], losses.index[-1]], col=1)
    figure.update_xaxes(title="Residual", row=1, col=2)
    chances = {"tickvals": [0.001, 0.01, 0.1], "ticktext": ["0.1%", "1%", "10%"]}
    figure.update_yaxes(type="log", range=[-3.3, -0.9], row=1, col=2, **chances)
    margin = {"l": 40, "r": 20, "t": 40, "b": 50}
    return figure.update_layout(
        template="simple_white", showlegend=False, width=WIDTH, height=HEIGHT, margin=margin
    )


if __name__ == "__main__":
    figure = draw(-100 * np.log(sp500.load()["Close"]).diff().tail(1000))
    with sync_playwright() as playwright:
        page = launch(playwright).new_page(device_scale_factor=1.5)
        page.set_content(figure.to_html(config={"staticPlot": True}))
        page.wait_for_selector(".annotation")
        page.locator(".plotly-graph-div").screenshot(path=Path(__file__).with_name("garch-evt.png"))
