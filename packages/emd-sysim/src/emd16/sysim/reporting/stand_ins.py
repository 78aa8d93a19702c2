"""What stands in for parts of the 802.16 standards, whose text was not at hand."""

from emd16 import mac
from emd16.phyabs.schemes import SYMBOLS_PER_SLOT, TABLE_1, parse_mcs
from emd16.sysim.loading import load_scenario
from emd16.sysim.settings.scenario import Scenario
from emd16.sysim.transmission import build_subframe, mode_names

_ALWAYS = (
    "The uplink's tile permutation is a pseudo-random one. The timers and message sizes of "
    "802.16e's ranging, paging and handover are not verified against the standard."
)


def stand_ins(scenario: Scenario) -> list[str]:
    """A sentence or two for each that the scenario's results rest on."""
    phy, frame, harq, usual = scenario.phy, scenario.frame, scenario.mac.harq, Scenario()
    own = {parse_mcs(name) for name in phy.dl_mcs + phy.ul_mcs} - set(TABLE_1)
    subframes = _subframes(scenario)
    other_slots = any(each.slot.data_symbols != SYMBOLS_PER_SLOT for each in subframes)
    like_reference = all(
        (ours.slot, ours.subchannels) == (theirs.slot, theirs.subchannels)
        for ours, theirs in zip(subframes, _subframes(usual), strict=True)
    )
    preset = load_scenario("ieee80216m").frame
    like_preset = all(
        getattr(frame, each).model_copy(update={"symbols": None}) == getattr(preset, each)
        for each in ("dl", "ul")
    )
    found = {
        "The 802.16m numerology, MCS table, header size and HARQ timing are not verified against "
        "IEEE 802.16m. Multi-user MIMO, subband scheduling and fractional frequency reuse are left "
        "out, so this is not the performance of that standard.": like_preset,
        "Control: four downlink symbols stand for the superframe header and the assignments. The "
        "uplink is counted in half resource units, and keeps the reference system's three control "
        "symbols.": like_preset,
        "Codebook: DFT beams, oversampled four times, stand for the standard's codebook. Reports "
        "of the precoder are free of errors and cost no overhead.": any(
            "codebook" in name for name in mode_names(scenario)
        ),
        "Block sizes: each FEC block takes the error curve of the nearest 802.16e size, and code "
        "rates between those of the curves are interpolated.": bool(own) or other_slots,
        "Low code rates: repetition stands for rate matching below the turbo code's 1/3.": any(
            mcs.repetition > 1 for mcs in own
        ),
        "Permutation: tiles spread by a pseudo-random sequence stand for the standard's "
        "distributed units.": frame.permutation == "pusc" and not like_reference,
        "Maps: with dynamic overhead, as in the VoIP study, assignments and feedback channels have "
        "802.16e's fields, and each feedback channel takes the same number of slots.": other_slots,
        "Timing: scheduling is once a frame, not once a subframe. Bandwidth requests, ranging, "
        "paging and handover are the reference system's procedures on the shorter "
        "timing.": harq.round_trip < usual.mac.harq.round_trip,
        _ALWAYS: True,
    }
    return [text for text, applies in found.items() if applies]


def _subframes(scenario: Scenario) -> list[mac.Subframe]:
    return [build_subframe(scenario, direction) for direction in ("dl", "ul")]
