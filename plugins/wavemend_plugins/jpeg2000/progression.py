"""The order of a tile's packets (T.800 B.12)."""

import numpy as np

from wavemend_plugins.jpeg2000.budget import BAND_COST, DecodingBudget
from wavemend_plugins.jpeg2000.geometry import Geometry, expand
from wavemend_plugins.jpeg2000.markers import Volume

# The loops of LRCP, RLCP, RPCL, PCRL and CPRL from the outside in. Within one component and
# resolution, the order of positions is the order of precincts.
_LOOPS = ("lrcyx", "rlcyx", "ryxcl", "yxcrl", "cyxrl")


def packet_order(geometry: Geometry, budget: DecodingBudget) -> np.ndarray:
    """Return the precinct and the layer of each packet, shaped (packets, 2)."""
    style, precincts = geometry.style, geometry.precincts
    whole = Volume(0, 0, style.layers, 33, len(geometry.components), style.order)
    resolution, component = precincts["resolution"], precincts["component"]
    sent = np.zeros(len(precincts), np.int64)
    packets = []
    for volume in geometry.volumes or [whole]:
        budget.spend(BAND_COST + len(precincts))
        inside = (volume.first_resolution <= resolution) & (resolution < volume.resolutions)
        inside &= (volume.first_component <= component) & (component < volume.components)
        counts = np.maximum(min(volume.layers, style.layers) - sent, 0) * inside
        precinct, layer = expand(counts)
        layer += sent[precinct]
        sent += counts
        keys = {
            "l": layer,
            "r": resolution[precinct],
            "c": component[precinct],
            "y": precincts["y"][precinct],
            "x": precincts["x"][precinct],
        }
        order = np.lexsort([keys[loop] for loop in reversed(_LOOPS[volume.order])])
        packets.append(np.stack([precinct[order], layer[order]], axis=1))
    return np.concatenate(packets)
