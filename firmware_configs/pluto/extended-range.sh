#!/bin/sh
# Run on the Pluto. It restarts with one receiver and one transmitter, for 70 MHz to 6 GHz.
set -e
fw_setenv attr_name compatible
fw_setenv attr_val ad9364
fw_setenv compatible ad9364
reboot
