from ma_hil.cli.options import Json, RigArgument


def check(rig_file: RigArgument, json: Json = False) -> None:
    """Validate a rig file, connect and read back. Moves nothing.

    \b
    Example:
      ma-hil check rig.toml
    """
    from dataclasses import asdict
    from json import dumps

    from ma_hil.api.checking import examine
    from ma_hil.cli.output import print_finding
    from ma_hil.errors import DeviceError
    from ma_hil.rig.loading import load_rig

    findings = []
    for finding in examine(load_rig(rig_file)):
        findings.append(finding)
        if not json:
            print_finding(finding)
    errors = sum(finding.level == "error" for finding in findings)
    if json:
        print(dumps({"ok": not errors, "findings": [asdict(finding) for finding in findings]}))
    if errors:
        raise DeviceError(f"the rig is not ready: {errors} problem(s) to put right")
