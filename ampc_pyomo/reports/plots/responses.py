"""The step responses that a transfer matrix's ranges allow."""

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.transfer.channel import Channel
from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.reports.page import Picture
from ampc_pyomo.reports.plots import style

_MOST = 24  # panels
_DECAY_TIMES, _SAMPLES = 4.5, 8  # a response is drawn for so long after its dead time, and for at least so many samples


def step_responses(plant: TransferPlant, learned: Array | None = None, true: Array | None = None) -> Picture:
    """Each uncertain channel's envelope for the stated ranges, and for ``learned`` ones, as rows (low, high)."""
    channels = [channel for channel in plant.channels if any(value.terms for value in channel.values.values())]
    caption = "The response of each uncertain channel to a step of one unit."
    if len(channels) > _MOST:
        caption += f" Of {len(channels)}, the {_MOST} with the largest gains."
        largest = sorted(channels, key=lambda channel: -np.abs(channel.gain.range(plant.ranges)).max())[:_MOST]
        channels = sorted(largest, key=plant.position)
    return Picture("step_responses", "Step responses", style.png(_plot(plant, channels, learned, true)), caption)


@style.styled()
def _plot(plant: TransferPlant, channels: list[Channel], learned: Array | None, true: Array | None) -> Figure:
    sources = len({channel.source for channel in channels})
    in_matrix = 1 < sources <= 5 and len(channels) == sources * len({channel.output for channel in channels})
    figure, axes = style.panels(len(channels), columns=sources if in_matrix else None)
    for channel, panel in zip(sorted(channels, key=plant.position), axes, strict=True):
        corners = channel.corners(plant.ranges)
        settling = max(_DECAY_TIMES * corners.decay_time, _SAMPLES * plant.sample_time)
        times = np.linspace(0, np.max(corners.dead_time) + settling, 300)
        stated = channel.envelope(plant.ranges, times)
        panel.fill_between(times, *stated, color=style.GREY, alpha=0.3, lw=0, label="stated ranges")
        if learned is not None:
            left = channel.envelope(dict(zip(plant.parameters, map(tuple, learned), strict=True)), times)
            panel.fill_between(times, *left, color=style.BLUE, alpha=0.5, lw=0.5, label="after learning")
        if true is not None:
            theta = plant.named(true)
            response = channel.gain.at(theta) * channel.dynamics(theta).step(times)
            panel.plot(times, response, "--", color=style.INK, lw=1, label="true")
        panel.set_title(f"{style.label(plant, channel.output)}\nfrom {style.label(plant, channel.source)}")
        panel.margins(x=0)
    figure.supxlabel(style.label(plant, "time"), fontsize="medium", color="#4a5866")
    style.add_legend(figure, axes)
    return figure
