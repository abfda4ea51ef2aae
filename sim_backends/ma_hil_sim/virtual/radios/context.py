"""A Pluto's devices and attributes as they are after power-up, and their XML."""

from collections.abc import Collection
from xml.etree.ElementTree import Element, SubElement, tostring

PHY, DAC, ADC = "iio:device0", "iio:device2", "iio:device3"
Key = tuple[str, str, str, str]  # device, INPUT or OUTPUT, channel, attribute; "" where none

RX_LO: Key = (PHY, "OUTPUT", "altvoltage0", "frequency")
TX_LO: Key = (PHY, "OUTPUT", "altvoltage1", "frequency")
RATE: Key = (PHY, "INPUT", "voltage0", "sampling_frequency")
TX_GAIN: Key = (PHY, "OUTPUT", "voltage0", "hardwaregain")
RX_OFF: Key = (*RX_LO[:3], "powerdown")
TX_OFF: Key = (*TX_LO[:3], "powerdown")
RX_PORT: Key = (PHY, "INPUT", "voltage0", "rf_port_select")
TX_PORT: Key = (PHY, "OUTPUT", "voltage0", "rf_port_select")
ENSM_MODE: Key = (PHY, "", "", "ensm_mode")
LOOPBACK: Key = (PHY, "DEBUG", "", "loopback")

_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_ELEMENTS = {  # content and attributes of each; without a DTD, libiio prints a complaint
    "context": ("ANY", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("ANY", "id name"),
    "channel": ("ANY", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


def power_up(pairs: int, extended: bool) -> dict[Key, str]:
    span = "[70000000 1 6000000000]" if extended else "[325000000 1 3800000000]"
    channels = {
        (PHY, "", ""): {
            "ensm_mode": "fdd",
            "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
            "tx_path_rates": "BBPLL:983040000 DAC:122880000 T2:122880000 T1:61440000 "
            "TF:30720000 TXSAMP:30720000",
        },
        LOOPBACK[:3]: {"loopback": "0"},
        (PHY, "INPUT", "out"): {"voltage_filter_fir_en": "0"},
        RX_LO[:3]: {"frequency": "2400000000", "frequency_available": span, "powerdown": "0"},
        TX_LO[:3]: {"frequency": "2450000000", "frequency_available": span, "powerdown": "0"},
    }
    for pair in range(pairs):
        channels[PHY, "INPUT", f"voltage{pair}"] = {
            "rf_port_select": "A_BALANCED",
            "gain_control_mode": "slow_attack",
            "hardwaregain": "71.000000 dB",
            "hardwaregain_available": "[-3 1 71]",
            "rf_bandwidth": "18000000",
            "sampling_frequency": "30720000",
            "sampling_frequency_available": f"[520833 1 {61440000 // pairs}]",
            "quadrature_tracking_en": "1",
            "rf_dc_offset_tracking_en": "1",
            "bb_dc_offset_tracking_en": "1",
        }
        channels[PHY, "OUTPUT", f"voltage{pair}"] = {
            "rf_port_select": "A",
            "hardwaregain": "-10.000000 dB",
            "hardwaregain_available": "[-89.750000 0.250000 0.000000]",
            "rf_bandwidth": "18000000",
        }
    for index in range(2 * pairs):
        channels[ADC, "INPUT", f"voltage{index}"] = {"calibscale": "1.000000"}
        channels[DAC, "OUTPUT", f"voltage{index}"] = {"calibscale": "1.000000"}
    for index in range(4 * pairs):
        dds = {"raw": "1", "scale": "0.000000", "frequency": "1000000", "phase": "0"}
        channels[DAC, "OUTPUT", f"altvoltage{index}"] = dds
    return {(*at, name): value for at, named in channels.items() for name, value in named.items()}


def context_xml(keys: Collection[Key], model: str) -> str:
    root = Element("context", name="network", description="ma-hil virtual bench")
    for name, value in ("hw_model", model), ("fw_version", "virtual"), ("hw_serial", "virtual"):
        SubElement(root, "context-attribute", name=name, value=value)
    parents = {(at, "", ""): SubElement(root, "device", id=at, name=_NAMES[at]) for at in _NAMES}
    for device, side, channel, name in keys:
        if side == "DEBUG":
            SubElement(parents[device, "", ""], "debug-attribute", name=name)
            continue
        if (device, side, channel) not in parents:
            element = SubElement(parents[device, "", ""], "channel", id=channel, type=side.lower())
            parents[device, side, channel] = element
            if device != PHY and channel.startswith("voltage"):
                form = f"le:S{12 if device == ADC else 16}/16>>0"
                SubElement(element, "scan-element", index=channel[-1], format=form)
        SubElement(parents[device, side, channel], "attribute", name=name)
    rules = "".join(
        f"<!ELEMENT {tag} {content}><!ATTLIST {tag}"
        + "".join(f" {name} CDATA #IMPLIED" for name in names.split())
        + ">"
        for tag, (content, names) in _ELEMENTS.items()
    )
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'
    return head + tostring(root, encoding="unicode")
