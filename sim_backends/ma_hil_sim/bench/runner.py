"""Choose the studies, run them, and write their tables and figures."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ma_hil.channel.objectives import require_rates
from ma_hil.errors import InputError, suggest
from ma_hil.files.sheets.options import ReadOptions
from ma_hil_sim.bench import figures, results, swept_maps
from ma_hil_sim.bench.methods import METHODS, REFERENCES, installed
from ma_hil_sim.bench.studies import Case, Study, map_study, simulated_studies, tracking_studies
from ma_hil_sim.bench.sweep import sweep
from ma_hil_sim.field_table import FieldTable
from ma_hil_sim.replay import chosen_users
from ma_hil_sim.samples import Samples, read_samples


@dataclass
class Bench:
    studies: list[Study]
    samples: Samples | None = None
    snr_map: bool = False
    swept_draws: int = 0

    @classmethod
    def simulated(cls, only: Sequence[str] = (), quick: bool = False) -> "Bench":
        """The tracking studies take long, so a `quick` run has them only if it names them."""
        studies = simulated_studies() + ([] if quick and not only else tracking_studies())
        _require_known(
            "study", only, ["snr-map", swept_maps.NAME, *(study.name for study in studies)]
        )
        chosen = [study for study in studies if not only or study.name in only]
        swept = swept_maps.DRAWS * (not only or swept_maps.NAME in only)
        return cls(chosen, snr_map=not only or "snr-map" in only, swept_draws=swept)

    @classmethod
    def on_map(cls, table: FieldTable, users_given: bool) -> "Bench":
        samples = read_samples(table.file, table.frequency_hz, table.reading())
        names = chosen_users(table, list(samples.users))
        # Finished draws are known by it, so options and folders go by what was read.
        if table.file.is_file() and table.reading() == ReadOptions():
            content = table.file.read_bytes()
        else:
            content = b"".join(each.tobytes() for own in samples.users.values() for each in own)
        case = Case(
            antennas=table.antennas,
            power_dbm=10.0 if table.snr_db is None else table.snr_db,
            phase="absolute" if samples.coherent else "none",
            map_checksum=zlib.crc32(f"{samples.frequency_hz}".encode() + content),
            map_users=() if isinstance(table.users, int) else table.users,
        )
        require_rates(case.phase, case.antennas, len(names))
        three = not users_given and samples.coherent and len(samples.users) >= 3
        return cls([map_study(table.file.name, case, [len(names)] + [3] * three)], samples)

    def narrow(self, methods: Sequence[str], draws: int | None) -> None:
        """Keep only some methods (default: all that are installed), and set the draws."""
        _require_known("method", methods, [m for m in METHODS if m not in REFERENCES])
        for method in methods:
            if (extra := METHODS[method].extra) and not installed(method):
                remedy = f'in the clone, pip install ".[{extra[0]}]"'
                raise InputError(f"{METHODS[method].label} needs another package: {remedy}")
        kept = methods or list(filter(installed, METHODS))
        studies, self.studies = self.studies, []
        for study in studies:
            points = (
                replace(p, methods=tuple(m for m in p.methods if m in kept)) for p in study.points
            )
            if left := tuple(point for point in points if point.methods):
                self.studies.append(replace(study, points=left, draws=draws or study.draws))
        self.swept_draws = self.swept_draws and (draws or self.swept_draws)
        if not (self.studies or self.snr_map or self.swept_draws):
            raise InputError(f"none of these studies uses {' or '.join(methods)}")

    def run(
        self,
        folder: Path,
        seed: int,
        workers: int,
        scheduler: str | None,
        on_progress: Callable[[int, int], None],
    ) -> list[str]:
        """Write a PNG and a CSV per figure. Returns the share tables, as text."""
        store = folder / "draws.jsonl"
        if folder.exists() and not store.exists() and (folder.is_file() or any(folder.iterdir())):
            raise InputError(f"{folder} holds other files; choose a new folder with --out")
        folder.mkdir(parents=True, exist_ok=True)
        store.touch()
        seeds = {study.name: range(seed, seed + study.draws) for study in self.studies}
        trials = [t for study in self.studies for t in results.trials_of(study, seeds[study.name])]
        trials.sort(key=lambda trial: trial.seed)  # whole draws first, and an even pace
        outcomes = sweep(trials, store, self.samples, workers, scheduler, on_progress)
        if self.snr_map:
            figures.draw_snr_map(folder, seed)
        rows = [results.rows_of(study, seeds[study.name], outcomes) for study in self.studies]
        tables = [
            text for both in zip(self.studies, rows, strict=True) for text in _write(folder, *both)
        ]
        if self.swept_draws:
            tables.append(swept_maps.write(folder, range(seed, seed + self.swept_draws)))
        return tables


def _write(folder: Path, study: Study, rows: list[results.Row]) -> Iterator[str]:
    results.write_csv(folder / f"{study.name}.csv", study, rows)
    if isinstance(study.points[0].x, str):
        figures.draw_shares(folder / f"{study.name}.png", study, rows)
        yield results.share_table(study, rows)
    else:
        figures.draw_curves(folder / f"{study.name}.png", study, rows)
    if study.timed:
        results.write_csv(folder / f"{study.name}-thinking.csv", study, rows, timing=True)
    if study.name == "antennas":
        results.write_csv(folder / "run-time.csv", study, rows, timing=True)
        figures.draw_curves(folder / "run-time.png", study, rows, timing=True)


def _require_known(kind: str, names: Sequence[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"unknown {kind} {name!r}. {suggest(name, known)}")
