"""The stages of a rig file, and how they are opened and checked."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from itertools import combinations
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from ma_hil.errors import DeviceError, InputError, MoveRefused
from ma_hil.geometry import Pose
from ma_hil.rig.findings import Finding
from ma_hil.rig.model import LocalRig
from ma_hil.rig.table import by_driver, one_or_more
from ma_hil.safety.interlock import guarded
from ma_hil_drivers.stages.board import Board
from ma_hil_drivers.stages.carrier import Carrier
from ma_hil_drivers.stages.config import StageConfig, why_no_sweep
from ma_hil_drivers.stages.crew import Crew
from ma_hil_drivers.stages.homing import homing_hazard
from ma_hil_drivers.stages.inspection import inspect_board
from ma_hil_drivers.stages.positioner import Positioner, by_board

_Stage = Annotated[SerializeAsAny[StageConfig], BeforeValidator(by_driver("stage"))]


class StageRig(LocalRig):
    stage: Annotated[tuple[_Stage, ...], BeforeValidator(one_or_more)] = Field(min_length=1)
    """One `[[stage]]` per real antenna, in the antennas' order."""

    def open_stages(self, at_mm: Pose | None = None) -> Positioner:
        """Connect, then home, or take the operator's word for where the antennas stand."""
        self.require_confirmed()
        at_mm = self._word(at_mm)
        with ExitStack() as opened:
            crew = opened.enter_context(closing(Crew()))
            carriers = self._connect(crew, list(self.board_names()), word=at_mm is not None)
            findings = [finding for finding in self._inspect(carriers) if finding.level != "ok"]
            if errors := [finding for finding in findings if finding.level == "error"]:
                raise DeviceError("\n".join(map(_sentence, errors)))
            if hazard := homing_hazard(carriers, self.real_geometry, at_mm):
                raise MoveRefused(". ".join(hazard))
            for finding in findings:
                logging.getLogger(__name__).warning("%s", _sentence(finding))
            positioner = Positioner(crew, carriers, self.real_geometry, self.motion_model())
            positioner.establish(at_mm)
            opened.pop_all()
        return guarded(positioner)

    def check_stages(self) -> Iterator[Finding]:
        """Moves nothing. Opening a port may restart its board."""
        sound: list[Carrier] = []
        for port, name in self.board_names().items():
            try:
                with closing(Crew()) as crew:
                    carriers = self._connect(crew, [port], word=False)
            except (DeviceError, InputError) as error:
                text, _, remedy = str(error).removeprefix(f"{name}: ").partition(". ")
                yield Finding("error", f"{name}: port", text, remedy)
                continue
            yield Finding("ok", f"{name}: port", "opens, and the board answers")
            findings = list(self._inspect(carriers))
            yield from findings
            if all(finding.level != "error" for finding in findings):
                sound += carriers
        if len(sound) == len(self.stage):
            if self._needs_word:
                yield Finding("ok", "stages: homing", "every command needs the position, with --at")
            elif hazard := homing_hazard(sound, self.real_geometry, None):
                yield Finding("error", "stages: homing", *hazard)
            else:
                stated = self.stage[0].home_order
                yield Finding(
                    "ok", "stages: homing", "in your order" if stated else "cannot collide"
                )

    def why_no_sweep(self) -> str | None:
        return why_no_sweep(self.stage) or super().why_no_sweep()

    def board_names(self) -> dict[str, str]:
        """By port, what messages call each board."""
        numbers: dict[str, list[str]] = {}
        for number, stage in enumerate(self.stage, 1):
            numbers.setdefault(stage.port, []).append(str(number))
        return {port: f"stage {'+'.join(on_it)} ({port})" for port, on_it in numbers.items()}

    @property
    def _needs_word(self) -> bool:
        """If so, the word guides those stages that home. Otherwise it replaces homing."""
        return any(stage.homing != "switches" for stage in self.stage)

    def _connect(self, crew: Crew, ports: list[str], word: bool) -> list[Carrier]:
        boards: dict[str, Board] = {}
        carriers = []
        for index, stage in enumerate(self.stage):
            if stage.port not in ports:
                continue
            if stage.port not in boards:
                boards[stage.port] = stage.board(self.board_names()[stage.port])
                crew.add(boards[stage.port])
            homes = stage.homing != "manual" and (self._needs_word or not word)
            region = self.real_geometry.regions_mm[index]
            carriers.append(Carrier(index + 1, stage, boards[stage.port], region, homes))
        crew.each(lambda board: board.connect())
        return carriers

    def _inspect(self, carriers: list[Carrier]) -> Iterator[Finding]:
        for board, on_it in by_board(carriers).items():
            yield from inspect_board(board, on_it, self.real_geometry, self.motion.speed_mm_s)

    def _word(self, at_mm: Pose | None) -> Pose | None:
        geometry = self.real_geometry
        form = '--at "{}"'.format(";".join(["x,y"] * geometry.antennas))
        if at_mm is None:
            for number, stage in enumerate(self.stage, 1):
                if stage.homing != "switches":
                    raise InputError(
                        f'stage {number} has homing = "{stage.homing}", and a board cannot know '
                        f"where it was left. Look where the antennas stand now, and give that in "
                        f"mm with {form} (at_mm in Python)"
                    )
            return None
        pose = np.asarray(at_mm, dtype=float)
        if pose.shape != (geometry.antennas, 2) or not np.isfinite(pose).all():
            raise InputError(f"the rig has {geometry.antennas} real antenna(s); write {form}")
        for number, (stage, miss) in enumerate(
            zip(self.stage, np.abs(pose - geometry.project(pose)), strict=True), 1
        ):
            if len(stage.axes) == 1 and miss[int(not stage.swap)] > 0.01:
                raise InputError(f"--at puts antenna {number} off the line of its slide")
        return pose

    @model_validator(mode="after")
    def _stages_fit(self) -> Self:
        geometry, stages = self.real_geometry, list(enumerate(self.stage, 1))
        if len(stages) != geometry.antennas:
            raise ValueError(
                f"{len(stages)} [[stage]] table(s) for {geometry.antennas} real antenna(s). Give "
                "each antenna its own, or one in all with virtual_array = true under [motion]"
            )
        for (number, stage), size in zip(stages, geometry.high_mm - geometry.low_mm, strict=True):
            if len(stage.axes) == 1 and size[across := int(not stage.swap)] > 0:
                raise ValueError(
                    f"stage[{number}] is a slide along {'yx'[across]}, so its region needs "
                    f"equal bounds in {'xy'[across]}. Is `swap` right?"
                )
            if len(stages) > 1 and stage.homing != "manual" and stage.origin_mm is None:
                raise ValueError(f"stage[{number}].origin_mm is missing; several stages need it")
        for (i, first), (j, second) in combinations(stages, 2):
            pair, orders = f"stage[{i}] and stage[{j}]", {first.home_order, second.home_order}
            both_home = "manual" not in (first.homing, second.homing)
            if both_home and orders != {None} and len(orders - {None}) < 2:
                raise ValueError(f"{pair} each need a home_order of their own, or none has one")
            if first.port == second.port:
                if set(first.axes) & set(second.axes):
                    raise ValueError(f"{pair} share a port, so they need different `axes`")
                for key, value in first.of_the_board().items():
                    if value != second.of_the_board().get(key):
                        raise ValueError(f"{pair} share a port, so they need the same `{key}`")
        return self


def _sentence(finding: Finding) -> str:
    return f"{finding.subject}: {finding.text}. {finding.remedy}"
