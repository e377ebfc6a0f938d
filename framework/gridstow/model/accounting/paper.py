"""The accounting of Xu et al. 2021 (eqs. 6 to 11 and 17)."""

from gridstow.model.accounting.rules import Accounting
from gridstow.model.ageing import Ageing


class PaperAccounting(Accounting):
    """Every year is like the first, life is rounded to whole years, and there is no residual value."""

    follows_years = False
    rounds_life = True

    def borne_share(self, used_years: float, life_years: float) -> float:
        return 1.0

    def default_life(self, ageing: Ageing) -> int:
        return self.horizon.years
