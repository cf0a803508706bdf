import tomllib
from pathlib import Path

from . import twins

_NOT_FLAGS = ("source", "true-loss", "why-fixed")
# name: ({"buggy": mechanism, "fixed": mechanism}, the keywords of its audit)
TWINS = {
    name: (
        {side: getattr(twins, f"{name}_{side}") for side in ("buggy", "fixed")},
        {key.replace("-", "_"): value for key, value in table.items() if key not in _NOT_FLAGS},
    )
    for name, table in tomllib.loads(Path(__file__).with_name("twins.toml").read_text()).items()
}
