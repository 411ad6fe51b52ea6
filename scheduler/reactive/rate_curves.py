"""What a link brings in a slot against its share of the band, and the fair shares of such links.

In the downlink the bits are in proportion to the share. In the uplink a weak vehicle runs out of power, so each
further part of the band brings less. Both are concave curves of straight pieces, of which the downlink has only one.
"""

from typing import NamedTuple

import numpy as np

from scheduler.arrays import Flags, Floats, Indices, sums
from scheduler.reactive.water_filling import water_fill


class RateCurves(NamedTuple):
    """Some links' curves. All arrays are [link, piece], and each link's pieces follow each other from a share of 0."""

    start: Floats
    end: Floats
    """The shares between which a piece lies."""
    band_bits: Floats
    """Its slope: what the whole band would bring at this piece's rate. It never rises from a piece to the next."""

    @classmethod
    def straight(cls, band_bits: Floats) -> "RateCurves":
        """For links whose bits are in proportion to their shares, from what the whole band brings [link]."""
        shape = (len(band_bits), 1)
        return cls(start=np.zeros(shape), end=np.ones(shape), band_bits=band_bits.reshape(shape))

    @classmethod
    def over(cls, share: Floats, bits: Floats) -> "RateCurves":
        """The lowest concave curves that never fall, and that no given point lies above.

        Parameters
        ----------
        share, bits : array [link, point]
            Each link's points. The first is (0, 0), and the shares never fall.
        """
        n_pieces = share.shape[1] - 1
        band_bits = np.zeros((len(share), n_pieces))
        reached_bits = np.zeros(len(share))
        # From the point that the curve has reached, it heads for the later point with the steepest rise.
        for piece in range(n_pieces):
            width = share[:, piece + 1 :] - share[:, piece, None]
            rise_bits = bits[:, piece + 1 :] - reached_bits[:, None]
            slope_bits = np.divide(rise_bits, width, out=np.zeros(width.shape), where=width > 0)
            band_bits[:, piece] = slope_bits.max(axis=1, initial=0)
            reached_bits += band_bits[:, piece] * width[:, 0]
        return cls(start=share[:, :-1], end=share[:, 1:], band_bits=band_bits)

    def take(self, links: Flags | Indices) -> "RateCurves":
        """The curves of some of the links."""
        return RateCurves._make(column[links] for column in self)

    def bits_at(self, share: Floats) -> Floats:
        """What each link brings [link] on its share [link]."""
        width = (np.minimum(self.end, share[:, None]) - self.start).clip(min=0)
        return np.asarray((width * self.band_bits).sum(axis=1))

    def share_for(self, bits: Floats, given_share: Floats | None = None) -> Floats:
        """The least share [link] that brings these bits [link], or else the least that brings the link's most.

        With a `given_share` [link], both the share and the bits are those beyond it.
        """
        given_share = np.zeros(len(bits)) if given_share is None else given_share
        _, needed = self.pieces_beyond(given_share, most_bits=bits)
        return np.asarray(needed.sum(axis=1))

    def pieces_beyond(self, given_share: Floats, most_bits: Floats) -> tuple[Floats, Floats]:
        """The pieces by which links can add at most `most_bits` [link] to what their `given_share` [link] brings.

        Returns
        -------
        earlier_bits : array [link, piece]
            What the pieces before it add.
        width : array [link, piece]
            The share that is of use in it.
        """
        width = (self.end - np.maximum(self.start, given_share[:, None])).clip(min=0)
        piece_bits = width * self.band_bits
        earlier_bits = piece_bits.cumsum(axis=1) - piece_bits
        wanted_bits = (most_bits[:, None] - earlier_bits).clip(min=0)
        wanted_width = np.divide(wanted_bits, self.band_bits, out=np.zeros(width.shape), where=self.band_bits > 0)
        return earlier_bits, np.minimum(width, wanted_width)


def fair_shares(
    curves: RateCurves, station: Indices, *, held_bits: Floats, most_bits: Floats, given_share: Floats, free: Floats
) -> Floats:
    """The further shares that maximize each station's sum of log(held_bits + the bits that they add).

    Each piece of a curve is a claim of its own in the water-filling. A later piece has a higher floor, so it starts to
    fill only when the earlier ones are full.

    Parameters
    ----------
    curves : RateCurves
    station : array of int [link]
    held_bits : array [link]
        A link that holds more is served later.
    most_bits : array [link]
        The most that it can use.
    given_share : array [link]
        The share that it has already, from which its curve goes on.
    free : array [station]
        The share of each band that may be given out.

    Returns
    -------
    array [link]
    """
    earlier_bits, width = curves.pieces_beyond(given_share, most_bits)
    link, piece = np.nonzero(width)
    floor = (held_bits[link] + earlier_bits[link, piece]) / curves.band_bits[link, piece]
    share = water_fill(station[link], floor=floor, most=width[link, piece], free=free)
    return sums(link, share, len(station))
