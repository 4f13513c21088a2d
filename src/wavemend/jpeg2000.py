"""The names under which `wavemend.repair` began. They now serve every format that can salvage."""

from wavemend.io.damage import Damage, DamageCode
from wavemend.salvaging.run import RepairResult, repair

__all__ = ["Damage", "DamageCode", "RepairResult", "repair"]
