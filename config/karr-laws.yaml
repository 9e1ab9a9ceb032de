# Every control law on the Karr extraction column of Kusuma (1981), each with a column of its own. The
# tunings of pi, cff, dahlin, mv and str are his. They were made for a holdup of 0.02 to 0.05; by 0.08 the
# column's gain is nearly five times as large, and only the self-tuner copes.
version: 1
name: karr-laws
description: Seven control laws side by side on the extraction column

tasks:
  io: {period: 2s}
  control: {period: 60s}

devices:
  rack:
    type: modbus
    link: tcp://127.0.0.1:5020
    inputs:
      pi_holdup:     {input: 0, type: float32}
      cff_holdup:    {input: 2, type: float32}
      dahlin_holdup: {input: 4, type: float32}
      mv_holdup:     {input: 6, type: float32}
      imc_holdup:    {input: 8, type: float32}
      smith_holdup:  {input: 10, type: float32}
      str_holdup:    {input: 12, type: float32}
    outputs:
      pi_hz:     &plates {holding: 0, type: float32, range: [1.25, 4.75], unit: Hz, safe: 1.25}
      cff_hz:    {<<: *plates, holding: 2}
      dahlin_hz: {<<: *plates, holding: 4}
      mv_hz:     {<<: *plates, holding: 6}
      imc_hz:    {<<: *plates, holding: 8}
      smith_hz:  {<<: *plates, holding: 10}
      str_hz:    {<<: *plates, holding: 12}

blocks:
  target: {type: value, value: 0.02, limits: [0.01, 0.2]}

  pi:
    <<: &loop {task: control, sp: target.out, mode: cascade, range: [0, 0.25]}
    type: pid
    pv: pi_holdup
    out: pi_hz
    action: reverse
    kp: 40
    ti: 120s
  ahead:                            # moves the plates for the set point, and says what holdup to expect
    type: sp-feedforward
    task: control
    sp: target.out
    model: {gain: 0.015, lags: [33s], delay: 15s}
  cff:                              # so this PI has only loads and the model's error to deal with
    <<: *loop
    type: pid
    pv: cff_holdup
    out: cff_hz
    sp: ahead.reference
    feedforward: ahead.out
    action: reverse
    kp: 20
    ti: 90s
  dahlin:
    <<: *loop
    type: dahlin
    pv: dahlin_holdup
    out: dahlin_hz
    model: {gain: 0.014, lags: [33s]}
    lambda: 90s
  mv:
    <<: *loop
    type: min-variance
    pv: mv_holdup
    out: mv_hz
    model: &model {gain: 0.014, lags: [33s], delay: 15s}
    damping: 0.03
  imc: {<<: *loop, type: imc, pv: imc_holdup, out: imc_hz, model: *model, lambda: 70s}
  smith: {<<: *loop, type: smith, pv: smith_holdup, out: smith_hz, model: *model, kp: 15, ti: 35s}
  str:
    <<: *loop
    type: self-tuning
    pv: str_holdup
    out: str_hz
    estimates: {a: [10, -5], b: [-0.5]}
    b0: 0.95
    damping: 0.05
    forgetting: 0.95
    covariance: 0.1

models:
  pi_column:     {type: karr-column, ports: {frequency: pi_hz, holdup: pi_holdup}}
  cff_column:    {type: karr-column, ports: {frequency: cff_hz, holdup: cff_holdup}}
  dahlin_column: {type: karr-column, ports: {frequency: dahlin_hz, holdup: dahlin_holdup}}
  mv_column:     {type: karr-column, ports: {frequency: mv_hz, holdup: mv_holdup}}
  imc_column:    {type: karr-column, ports: {frequency: imc_hz, holdup: imc_holdup}}
  smith_column:  {type: karr-column, ports: {frequency: smith_hz, holdup: smith_holdup}}
  str_column:    {type: karr-column, ports: {frequency: str_hz, holdup: str_holdup}}

scenarios:
  low:
    description: From 0.02 to 0.05. All settle, conditional feedback first and the self-tuner last
    duration: 30min
    events:
      - {at: 0s, set: {target.value: 0.05}}
    measure:
      pi:     {of: pi_column.holdup, target: target.out, output: pi_hz, expect: {settling: [0, 900]}}
      cff:    {of: cff_column.holdup, target: target.out, output: cff_hz, expect: {settling: [0, 900]}}
      dahlin: {of: dahlin_column.holdup, target: target.out, output: dahlin_hz, expect: {settling: [0, 900]}}
      mv:     {of: mv_column.holdup, target: target.out, output: mv_hz, expect: {settling: [0, 900]}}
      imc:    {of: imc_column.holdup, target: target.out, output: imc_hz, expect: {settling: [0, 900]}}
      smith:  {of: smith_column.holdup, target: target.out, output: smith_hz, expect: {settling: [0, 900]}}
      str:    {of: str_column.holdup, target: target.out, output: str_hz, expect: {settling: [0, 900]}}

  high:
    description: Then on to 0.08. The fixed tunings swing; the self-tuner settles
    duration: 60min
    events:
      - {at: 0s, set: {target.value: 0.05}}
      - {at: 30min, set: {target.value: 0.08, str.damping: 0.25}}    # as in Kusuma's second run
    measure:
      pi:     {of: pi_column.holdup, target: target.out, after: 42min, expect: {peak_error: [0.03, 1]}}
      cff:    {of: cff_column.holdup, target: target.out, after: 42min, expect: {peak_error: [0.005, 1]}}
      dahlin: {of: dahlin_column.holdup, target: target.out, after: 42min, expect: {peak_error: [0.03, 1]}}
      mv:     {of: mv_column.holdup, target: target.out, after: 42min, expect: {peak_error: [0.005, 1]}}
      imc:    {of: imc_column.holdup, target: target.out, after: 42min, expect: {peak_error: [0.03, 1]}}
      smith:  {of: smith_column.holdup, target: target.out, after: 42min, expect: {peak_error: [0.03, 1]}}
      str:    {of: str_column.holdup, target: target.out, after: 42min, expect: {peak_error: [0, 0.0015]}}
    expect:
      - {always: str_holdup < 0.083 and not str.fallback}
