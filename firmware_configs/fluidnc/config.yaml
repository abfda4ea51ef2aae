# FluidNC for an XY antenna stage. Upload it with FluidTerm or the web interface.
# The pins are examples for an ESP32 with plain step/direction drivers: use your board's.
# FluidNC reads comments only on lines of their own.
name: Antenna stage
board: ESP32

stepping:
  engine: RMT
  # 255 keeps the motors on, so that cable pull cannot shift an axis.
  idle_ms: 255
  pulse_us: 4

start:
  # Without switches: false here, soft_limits: false, and no homing sections.
  must_home: true

axes:
  shared_stepper_disable_pin: gpio.13
  # 80 steps per mm fits GT2 belts, 20-tooth pulleys, 200-step motors and 16 microsteps.
  # max_travel_mm counts from where homing ends, which is called mpos_mm.
  # Add :low to a direction pin to reverse that motor.
  x:
    steps_per_mm: 80
    max_rate_mm_per_min: 3000
    acceleration_mm_per_sec2: 200
    max_travel_mm: 198
    soft_limits: true
    homing:
      cycle: 1
      allow_single_axis: true
      positive_direction: false
      mpos_mm: 0
      seek_mm_per_min: 1000
      feed_mm_per_min: 100
    motor0:
      limit_neg_pin: gpio.17:low:pu
      hard_limits: true
      pulloff_mm: 1
      standard_stepper:
        step_pin: gpio.26
        direction_pin: gpio.27

  # A second antenna takes two more such sections, z and a, and axes = "ZA" in the rig file.
  y:
    steps_per_mm: 80
    max_rate_mm_per_min: 3000
    acceleration_mm_per_sec2: 200
    max_travel_mm: 198
    soft_limits: true
    homing:
      cycle: 1
      allow_single_axis: true
      positive_direction: false
      mpos_mm: 0
      seek_mm_per_min: 1000
      feed_mm_per_min: 100
    motor0:
      limit_neg_pin: gpio.16:low:pu
      hard_limits: true
      pulloff_mm: 1
      standard_stepper:
        step_pin: gpio.25
        direction_pin: gpio.33
