"""The names of the stored records that belong to no block. No block's name begins with a colon."""

from typing import Final

OUTPUTS: Final = ":outputs"
ALARMS: Final = ":alarms"
