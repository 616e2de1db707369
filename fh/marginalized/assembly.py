"""Which signal and which noise model a set of options asks for."""

from dataclasses import replace

from fh.data.sky import correlation_matrix
from fh.likelihood.driver import Kernel
from fh.marginalized.correlated import CorrelatedNoise
from fh.marginalized.fixed import FixedNoise
from fh.marginalized.noise import Noise
from fh.marginalized.options import Options
from fh.marginalized.varied import VariedNoise, low_tables
from fh.noise.correlations import check_common
from fh.noise.model import NoiseModel, noise_model
from fh.noise.prior import noise_prior
from fh.signals.circular import CircularBinary
from fh.signals.eccentric import EccentricBinary
from fh.signals.model import SignalModel
from fh.signals.multi_source import SeveralBinaries
from fh.signals.polarizations import PolarizedBinary
from fh.signals.sinusoids import SinusoidSignal
from fh.tables.tables import Tables


def choose_signal(tables: Tables, options: Options, threads: int, noise: Noise) -> SignalModel:
    """The signal of these options. A new signal gets its line here."""
    if options.model is not None:
        return SinusoidSignal(tables, options.model, options.t_ref, threads)
    if isinstance(noise, VariedNoise):
        tables = low_tables(nodes_of(tables, options, threads))
    kernel = Kernel(tables, options, threads, evaluates=options.circular)
    if options.eccentric:
        return EccentricBinary(kernel)
    if options.sources > 1:
        return SeveralBinaries(kernel, options.sources)
    if options.polarization:
        return PolarizedBinary(kernel, options.polarization)
    return CircularBinary(kernel)


def choose_noise(
    tables: Tables, options: Options, threads: int, nodes: NoiseModel | None = None
) -> Noise:
    """The noise model of these options. It keeps any `nodes` that were made for the same prior."""
    if options.fixed_noise:
        return FixedNoise(tables, threads)
    if options.correlations is not None:
        check_common(tables, varied=False)
        matrix = correlation_matrix(options.correlations, tables.positions)
        return CorrelatedNoise(nodes_of(tables, options, threads), matrix)
    if nodes and nodes.prior == noise_prior(tables, options.vary, options.noise_prior):
        return VariedNoise(replace(nodes, threads=threads))
    return VariedNoise(nodes_of(tables, options, threads))


def nodes_of(tables: Tables, options: Options, threads: int) -> NoiseModel:
    """Each pulsar's red noise on the usual quadrature nodes."""
    return noise_model(tables, noise_prior(tables, options.vary, options.noise_prior), threads)
