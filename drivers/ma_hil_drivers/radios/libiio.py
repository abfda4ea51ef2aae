"""Load pyadi-iio, or explain what is wrong with libiio and its Python bindings."""

from importlib.metadata import PackageNotFoundError, version

from ma_hil.errors import DeviceError

_BINDINGS = 'pip install "pylibiio>=0.25,<1"'
_LIBRARY = (
    "install libiio 0.24 to 0.26 (Debian and Ubuntu: sudo apt-get install libiio0; "
    "Windows and macOS: the v0.26 installer from Analog Devices)"
)


def require_libiio() -> dict[str, str]:
    """Returns the versions, once `iio` and `adi` are known to import and to fit each other."""
    bindings = _installed("pylibiio")
    try:
        import iio

        if not hasattr(iio, "Context"):
            raise ImportError("the module iio is not pylibiio; pip uninstall iio")
        library = ".".join(map(str, iio.version[:2]))
        if iio.version[0] >= 1:
            raise DeviceError(
                f"libiio {library} is not supported, because pyadi-iio cannot flush its buffers "
                f"or stop its transmitter. Remedy: {_LIBRARY}, and {_BINDINGS}"
            )
        import adi  # noqa: F401
    except (ImportError, OSError, AttributeError, TypeError) as error:
        if isinstance(error, ImportError):
            remedy = f"{_BINDINGS} pyadi-iio"
        elif bindings.startswith("0."):
            remedy = f"the C library is missing or is 1.x; {_LIBRARY}"
        else:
            remedy = f"{_BINDINGS}, and {_LIBRARY}"
        raise DeviceError(
            f"cannot load libiio with pylibiio {bindings} ({error}). Remedy: {remedy}"
        ) from None
    return {"libiio": library, "pylibiio": bindings, "pyadi-iio": _installed("pyadi-iio")}


def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "not installed"
