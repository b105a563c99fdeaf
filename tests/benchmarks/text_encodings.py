"""How often a table's encoding is found, among generated files in several languages.

    python tests/benchmarks/text_encodings.py

Each file is a tag table of 2 to 3,000 rows. Its headings, some of its labels, or a single cell
are outside ASCII. It is read rightly, refused, or misread with a warning, a note or nothing.
"""

import random
import tempfile
from collections import Counter
from itertools import product
from pathlib import Path

import pandas as pd

from tagbayes.data.tables.sources import read_table
from tagbayes.errors import InputError

# Four headings, and then labels.
WORDS = {
    "Western": "Année,Région,Tamaño,Pêcherie,Côte,Bahía,Île Rousse,São Tomé,Großhering,Ålesund,"
    "Tromsø,España,cañero,Golfe du Lion été,Müritz,Conceição,Réunion,à la traîne,12°S,Peñíscola",
    "Japanese": "放流日,尾叉長,海域,漁業,かつお標識放流,竿釣り,まき網,三陸沖,東シナ海,はえ縄,"
    "定置網,沖縄,カツオ,メバチ,雌,再捕,高知,一本釣,太平洋,曳縄",
    "Russian": "Дата,Длина,Район,Промысел,Охотское море,трал,невод,Камчатка,Сахалин,горбуша,кета,"
    "залив,озеро,ярус,самка,Амур",
    "Chinese": "放流日期,体长,海区,渔业,东海,黄海,围网,延绳钓,大黄鱼,舟山,南海,拖网,雌,渤海湾",
    "Czech": "Datum značení,Délka,Řeka,Způsob,Třeboň,Vltava jižní,Orlík,štika,síť,Dyje střed",
}
WORDS["any"] = ",".join(WORDS.values())
ENCODINGS = [("any", name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le")]
ENCODINGS += [("Western", "cp1252"), ("Japanese", "cp932"), ("Japanese", "euc_jp")]
ENCODINGS += [("Russian", "cp1251"), ("Chinese", "gb18030"), ("Czech", "cp1250")]


def files(repeats=8):
    """Yield each file's encoding and rows."""
    rng = random.Random(1)
    for (language, encoding), n, where, _ in product(
        ENCODINGS, (2, 5, 40, 3000), ("headings", "labels", "one cell"), range(repeats)
    ):
        words = WORDS[language].split(",")
        headings, labels = words[:4], rng.sample(words[4:], rng.randint(1, 3))
        rows = [["date", "length", "area", "fleet"]]
        for _ in range(n):
            date = f"20{rng.randint(10, 20)}-0{rng.randint(1, 9)}-{rng.randint(10, 28)}"
            area = rng.choice(labels) if where == "labels" else rng.choice(["North", "South"])
            rows.append([date, str(rng.randint(300, 900) / 10), area, rng.choice(["PS", "LL"])])
        if where == "headings":
            for k in rng.sample(range(4), rng.randint(1, 4)):
                rows[0][k] = headings[k]
        elif where == "one cell":
            rng.choice(rows[1:])[2] = labels[0]
        yield encoding, rows


def as_bytes(rows, encoding):
    return "".join(",".join(row) + "\r\n" for row in rows).encode(encoding)


def outcome(path, rows):
    try:
        table = read_table(path, lambda headings: 0, heading_row=1)
    except InputError:
        return "refused"
    if [list(table.cells), *table.cells.astype(str).to_numpy().tolist()] == rows:
        return "right"
    if any("encoding" in line for line in table.warnings):
        return "wrong, warned"
    return "wrong, noted" if any("encoding" in line for line in table.notes) else "wrong, silent"


if __name__ == "__main__":
    counts, path = Counter(), Path(tempfile.mkdtemp()) / "tags.csv"
    for encoding, rows in files():
        path.write_bytes(as_bytes(rows, encoding))
        counts[encoding, outcome(path, rows)] += 1
    print(pd.Series(counts).unstack(fill_value=0).to_string())
