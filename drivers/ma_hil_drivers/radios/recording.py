"""Raw IQ as SigMF: one recording for each measurement and radio."""

import hashlib
import json
import os
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np

from ma_hil.errors import DeviceError, InputError
from ma_hil.files.writing import new_file
from ma_hil.geometry import Pose
from ma_hil_drivers.radios.base import Tuning
from ma_hil_drivers.radios.chain import Block


class Recorder:
    """Each session writes into a new folder of its own, so nothing is ever overwritten."""

    def __init__(self, folder: Path) -> None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(f"cannot write in iq_folder {folder}: {error.strerror}") from None
        self._folder = folder / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}"
        self._numbers = count(1)

    def write(self, blocks: list[Block], tuning: Tuning, pose: Pose, hardware: str) -> str:
        """Returns the path of the metadata file, once both files are on the disk."""
        inputs, length = blocks[0].samples.shape
        data = np.vstack([block.samples.T for block in blocks]).astype("<c8").tobytes()
        metadata = {
            "global": {
                "core:datatype": "cf32_le",
                "core:version": "1.2.0",
                "core:sample_rate": tuning.rate_hz,
                "core:num_channels": inputs,
                "core:sha512": hashlib.sha512(data).hexdigest(),
                "core:hw": hardware,
                "core:recorder": "ma-hil",
                "core:extensions": [{"name": "ma_hil", "version": "1.0.0", "optional": True}],
            },
            "captures": [
                {
                    "core:sample_start": index * length,
                    "core:frequency": tuning.center_hz,
                    "core:datetime": block.time.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
                    "ma_hil:positions_mm": pose.tolist(),
                    "ma_hil:gain_db": block.gain_db,
                }
                for index, block in enumerate(blocks)
            ],
            "annotations": [],
        }
        stem = self._folder / f"{next(self._numbers):06d}"
        for kind, content in ("data", data), ("meta", json.dumps(metadata, indent=1).encode()):
            try:
                with new_file(path := stem.with_suffix(f".sigmf-{kind}")) as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
            except InputError as error:  # in mid-run it is the disk's fault, not the rig file's
                raise DeviceError(str(error)) from None
        return str(path)
