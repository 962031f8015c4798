"""The whole tail study in one call."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from riskometer.studies.tail import TailRequest, TailStudy, study_tail
from riskometer.studies.tail_curves import Curves, curves_of
from riskometer.studies.tail_findings import Findings, find


@dataclass(frozen=True, eq=False)
class TailResult:
    study: TailStudy
    findings: Findings

    @cached_property
    def curves(self) -> Curves:
        """Worked out on first use, since only the plots need them."""
        return curves_of(self.study)


def run_tail_study(values: pd.Series, request: TailRequest) -> TailResult:
    study = study_tail(values, request)
    return TailResult(study, find(study))
