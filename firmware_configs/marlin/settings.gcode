; Marlin 2 as an antenna positioner. Send this once from any terminal or printer host.
; Take out the filament and leave the heaters off. ma-hil never sends M500 itself.
M92 X80 Y80      ; steps per mm: a printer's own values are usually right
M203 X100 Y100   ; top speed, mm/s
M201 X200 Y200   ; acceleration, mm/s^2: far below a printer's, for the mast's sake
M204 T200        ; the same for moves without extrusion
M206 X0 Y0       ; no home offset
M500             ; store all this
