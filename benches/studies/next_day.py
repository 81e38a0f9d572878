"""Writes two changed copies of a model for `warm_start.rs`, beside it.

In `lower.toml` every initial state is 10% lower. In `shifted.toml` one stage has passed: the first rows of each table
have moved to its end, and the columns named `demand..` or `load..` are 5% higher.
"""

import csv
import re
import sys
from pathlib import Path


def shift(table: Path) -> str:
    with table.open() as file:
        rows = list(csv.DictReader(file))
    count = next((name for name in ("stage", "week", "season") if name in rows[0]), None)
    last = max(int(row[count]) for row in rows) if count else 0
    for row in rows:
        row.update({name: str(1.05 * float(row[name])) for name in row if name.startswith(("demand", "load"))})
        if count:
            row[count] = str(int(row[count]) - 1 or last)
    rows = sorted(rows, key=lambda row: int(row[count])) if count else rows[1:] + rows[:1]
    with table.with_stem(f"shifted-{table.stem}").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return f"shifted-{table.name}"


def main() -> None:
    model = Path(sys.argv[1])
    text = model.read_text()
    model.with_name("lower.toml").write_text(
        re.sub(r"(?<=initial = )[0-9.e+]+", lambda found: str(0.9 * float(found[0])), text)
    )
    model.with_name("shifted.toml").write_text(
        re.sub(r"[\w-]+\.csv", lambda found: shift(model.with_name(found[0])), text)
    )


if __name__ == "__main__":
    main()
