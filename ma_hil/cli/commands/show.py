from ma_hil.cli.options import FileArgument, Json


def show(file: FileArgument, json: Json = False) -> None:
    """Summarise a campaign, also while it is being written.

    \b
    Example:
      ma-hil show room.sqlite
    """
    from ma_hil import open_campaign
    from ma_hil.cli.output import print_summary

    print_summary(open_campaign(file).summary(), json)
