"""Damage the files of `tests.sources`, and import them."""

import random
import warnings

from ma_hil import InputError
from ma_hil.campaign.imported import lay_out
from ma_hil.campaign.provenance import in_words, understood
from ma_hil.files.lists import paths_of, poses_of
from ma_hil.files.maps import map_of
from ma_hil.files.reading import read_sheet
from ma_hil.files.sheets.options import ReadOptions
from tests import sources

PIECES = [
    *b'\n , ; \t " # - . 0 9 e i ( [ \x00 \xff % !'.split(b" "),
    *b"nan inf -inf 1e400 1e99 1e-320 x z mm GHz dB".split(b" "),
    *(b" ", b"\n\n", b",,", b"9" * 400, b"Total", b"user", b"phase", b"freq", b"flags", b"1+2i"),
]


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        at, lines = rng.randrange(len(data) + 1), data.split(b"\n")
        size, line = rng.choice([0, 1, 1, 4, 30]), rng.randrange(len(lines))
        data = rng.choice(
            [
                data[:at] + rng.choice(PIECES) + data[at + size :],
                data[:at] + rng.choice(PIECES) + data[at + size :],
                data[:at] + rng.randbytes(size) + data[at + size :],
                data[:at] + data[at + size :],
                data[:at],
                data.replace(data[at : at + size + 1] or b"0", rng.choice(PIECES), 50),
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join([*lines[:line], rng.choice(lines), *lines[line:]]),
            ]
        )
    return data


def trials(folder, seed, count, binary=True):
    """Yields a name and `read` or `refused`. Anything else is raised, and the file stays."""
    rng, path = random.Random(seed), folder / "damaged"
    files = {name: (text.encode(), options) for name, (text, _, options) in sources.TEXTS.items()}
    files["doa"] = sources.DOA.encode(), {}
    files["paths"] = b"rx,user,theta_deg,phi_deg,re,im,delay_ns\n1,a,-5,0,1,0,3\n1,b,9,9,1,1,4", {}
    files["folder"] = sources.touchstone(-40, 10).encode(), {}
    scan = sources.write_folder(
        folder / "scan", "x{x}_y{y}.s2p", sources.touchstone, sources.ROWS[:3]
    )
    if binary:
        files |= {p.name: (p.read_bytes(), own) for p, own in sources.write_arrays(folder).items()}
    for _ in range(count):
        name = rng.choice(list(files))
        data, options = files[name]
        (scan / "x0_y9.s2p" if name == "folder" else path).write_bytes(damaged(data, rng))
        if rng.random() < 0.2:
            options = rng.choice(list(files.values()))[1]
        try:
            sheet = read_sheet(
                scan if name == "folder" else path, "", ReadOptions.of(**options), values=True
            )
            with warnings.catch_warnings(action="error"):  # such as numpy's, of an overflow
                if name in ("doa", "paths"):
                    paths_of(sheet)
                elif rng.random() < 0.1:
                    poses_of(sheet, 60.0)
                else:
                    samples = map_of(sheet, rng.choice([5e9, 5e9, None]))
                    in_words(understood(sheet, samples), "dB")
                    list(lay_out(samples).rows(0.0))
            yield name, "read"
        except InputError as error:
            yield (
                name,
                "refused" if error.__cause__ is None or name not in sources.TEXTS else repr(error),
            )
