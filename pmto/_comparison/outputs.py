"""The table, the CSV file and the picture that a comparison leaves in its folder."""

from __future__ import annotations

import codecs
import io
import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pmto._comparison.curves import draw_curves
from pmto._comparison.result import Comparison
from pmto._core import as_text, replacing
from pmto._figures import new_axes


def write_outputs(result: Comparison, folder: Path) -> None:
    names = dict.fromkeys(key for record in result.records for key in record if key != "setting")
    text = as_text({name: [_cell(r.get(name)) for r in result.records] for name in names})
    files = {"runs.csv": codecs.BOM_UTF8 * (not text.isascii()) + text.encode()}
    files["table.md"] = result.table().encode()
    if find_spec("matplotlib"):
        picture = io.BytesIO()
        draw_curves(result, None, new_axes()).figure.savefig(picture, dpi=110)
        files["curves.png"] = picture.getvalue()
    for name, data in files.items():
        with replacing(folder / name) as file:
            file.write(data)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict) else value
