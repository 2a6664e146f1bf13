"""What a run evaluated, in sentences."""

from mmhp.base import defaults
from mmhp.experiment.case import Case
from mmhp.experiment.settings import MODEL_KEYS, Settings
from mmhp.link.channel import GeometricChannel

_LISTED_READINGS = 4


def describe(settings: Settings, cases: list[Case], backend: str) -> list[str]:
    first = cases[0]

    def told(key: str) -> str:
        return ", ".join(f"{value:.12g}" for value in settings.swept.get(key, [getattr(settings, key)]))

    books = list(dict.fromkeys(case.setup.codebook.description for case in cases))
    array = f" on a planar array of {settings.array}, elements {settings.order}" if settings.array else ""
    chains = f"; {told('rf_chains')} RF chains" if settings.rf_chains else ""
    estimate = f", from an estimate with {told('pilots')} pilots" if settings.pilots else ""
    own = not defaults.is_stated(settings.precoder) and any(scheme.default_stage for scheme in first.schemes.values())
    notes = [
        *_source(settings, cases),
        f"{first.draws.count:,} draws, seed {told('seed')}; N = {told('antennas')} antennas, "
        f"K = {told('subcarriers')} subcarriers{chains}; {books[0] if len(books) == 1 else 'DFT codebooks'}{array}; "
        f"{settings.precoder.upper()} precoder{' unless a scheme has its own default' * own}{estimate}.",
    ]
    if settings.swept:
        notes.append(f"Swept: {'; '.join(f'{key} = {told(key)}' for key in settings.swept)}.")
    if settings.noisy_sweep:
        notes.append("The sweep is noisy: schemes see readings with noise of variance 1/s; rates use the true channel.")
    if first.setup.band is not None:
        band = f"a carrier of {told('carrier_hz')} Hz and a bandwidth of {told('bandwidth_hz')} Hz"
        order = {"fft": "are in FFT order, from the carrier", "ascending": "ascend across the band"}
        taken = order.get(first.setup.band.order, "descend across the band")
        notes.append(
            f"Beam squint is on, at {band}."
            if first.file is None
            else f"The file is taken to have {band}, and subcarriers that {taken} (--subcarrier-order)."
        )
    if first.file is not None and settings.tx_power_dbm is not None:
        noise = ", ".join(dict.fromkeys(f"{case.noise_dbm:.1f}" for case in cases))
        notes.append(
            f"Normalization 'none': the file's own gains (mean {first.file.mean_gain_db:.1f} dB) meet a noise power "
            f"of {noise} dBm. snr_db is the SNR of one stream at that mean gain."
        )
    notes += first.scheme_notes
    if settings.coherence_symbols:
        notes.append(
            f"Net rates: each beam sent takes one of {told('coherence_symbols')} symbols, and the complex channel "
            "takes one for each antenna."
        )
    notes.append(first.power.note(settings.tx_power_dbm is not None))
    fast = backend == "kernels" and first.device.type == "cpu"
    small = "; a run this small does without the fast path" if settings.backend == "auto" and backend == "torch" else ""
    path = "the fast path (fused CPU kernels)" if fast else f"the torch path{small}"
    return [*notes, f"Computed on {first.device.type} in {settings.dtype}, on {path}."]


def _source(settings: Settings, cases: list[Case]) -> list[str]:
    if (model := cases[0].model) is not None:
        preset = GeometricChannel.preset(str(settings.preset))
        changed = [
            key for key in MODEL_KEYS if getattr(model, key) != getattr(preset, key) and key not in settings.swept
        ]
        return [
            "Generated channels: preset "
            f"'{settings.preset}'{''.join(f', {key} = {getattr(model, key)}' for key in changed)}."
        ]
    files = list({id(case.file): case.file for case in cases if case.file}.values())[:_LISTED_READINGS]
    return list(dict.fromkeys(note for file in files for note in file.notes[: -1 if settings.tx_power_dbm else None]))
