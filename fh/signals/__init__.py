"""What can be searched for. One idea carries every signal: at each quadrature node it is

    s = x - u cos φ - v sin φ,

with a uniform phase φ in each pulsar. A signal has only to supply the filters x, u and v.

    model         what a signal must provide; `basis` is the container that it fills
    circular      one circular binary
    sinusoids     `Model`s: any coefficients of a sine and a cosine
    eccentric     an eccentric binary, with its `orbit` and its waveform, `kepler`
    multi_source  several circular binaries
    polarizations a binary with a breathing, longitudinal or vector mode; `tied` holds near a pulsar
    products      the inner products of those filters at fixed noise
    statistics    the Fp and Fe statistics; `templates` extends Fe to chirps
"""
