"""One self-contained HTML page. Its data goes in as JSON, which the script shows only as text."""

import json
import re
from importlib import resources

from netsim.diagnostics import Notes
from netsim.results.reader import Folder
from netsim.views.report.data import gather

_MOST_BYTES = 9_500_000


def page(folder: Folder, best: bool, notes: Notes) -> str:
    from plotly.offline import get_plotlyjs

    here = resources.files(__name__)
    template, script = (here.joinpath(name).read_text(encoding="utf-8") for name in ("page.html", "page.js"))
    parts = {"plotly": get_plotlyjs(), "script": script}
    room, detail = _MOST_BYTES - sum(len(text.encode()) for text in (template, *parts.values())), 1.0
    while True:
        data = gather(folder, best, detail)
        parts["data"] = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        if len(parts["data"]) <= room or detail < 1e-3:
            notes += data["notes"]
            return re.sub(r"/\*(plotly|script|data)\*/", lambda match: parts[match[1]], template)
        detail /= 2
