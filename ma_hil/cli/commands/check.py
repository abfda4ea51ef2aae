from typing import Annotated

from typer import Option

from ma_hil.cli.options import Json, RigArgument


def check(
    rig_file: RigArgument,
    json: Json = False,
    conformance: Annotated[
        bool, Option("--conformance", help="Instead, put the rig's analyser through its trials.")
    ] = False,
) -> None:
    """Validate a rig file, connect and read back. Moves nothing.

    \b
    Example:
      ma-hil check rig.toml
    """
    from dataclasses import asdict
    from json import dumps

    from ma_hil.api.checking import examine
    from ma_hil.cli.output import print_finding
    from ma_hil.errors import DeviceError, InputError
    from ma_hil.rig.loading import load_rig

    rig, findings = load_rig(rig_file), []
    found = examine(rig)
    if conformance:
        from ma_hil_drivers.analysers.config import AnalyserSetup
        from ma_hil_drivers.analysers.conformance import trials

        if not isinstance(rig, AnalyserSetup):
            raise InputError(f"--conformance needs a rig with an [analyser]; {rig_file} has none")
        found = trials(rig)
    for finding in found:
        findings.append(finding)
        if not json:
            print_finding(finding)
    errors = sum(finding.level == "error" for finding in findings)
    if json:
        print(dumps({"ok": not errors, "findings": [asdict(finding) for finding in findings]}))
    if errors:
        raise DeviceError(f"the rig is not ready: {errors} problem(s) to put right")
