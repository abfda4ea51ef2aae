#!/bin/sh
# Run on a rev C or D Pluto. It restarts with two receivers and two transmitters, 70 MHz to 6 GHz.
set -e
fw_setenv attr_name compatible
fw_setenv attr_val ad9361
fw_setenv compatible ad9361
fw_setenv mode 2r2t
reboot
