"""The families, by the names that users give them."""

from mpdist import _checks
from mpdist.families.base import Family
from mpdist.families.logistic import Logistic
from mpdist.families.poisson import Poisson
from mpdist.families.squared import Squared

_FAMILIES = {family.name: family for family in (Squared(), Logistic(), Poisson())}


def family_named(name: object) -> Family:
    return _FAMILIES[_checks.choice("loss", name, list(_FAMILIES))]
