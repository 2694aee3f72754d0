"""The style of a curve, which shows its method, its setting, and whether it is a bound."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Look:
    """The style of a curve, and its entries in the legend.

    Parameters
    ----------
    label : str
        Curves with the same label share a colour and a marker. Text between dollar signs is
        typeset.
    pen : int, optional
        The number of the colour and the marker, from 0 to 9. A receiver keeps its pen
        throughout the book. Labels without a pen, such as the values of a setting, get
        shades that run from dark to light.
    variant : str
        Curves with the same variant share a line style.
    bound : bool
        A bound is a broad pale line without markers.
    of : str
        The label of the method whose colour a bound takes. Otherwise the bound is grey.
    """

    label: str
    pen: int | None = None
    variant: str = ""
    bound: bool = False
    of: str = ""

    def at(self, variant: str) -> "Look":
        """The same colour and marker, in the line style of a setting.

        Parameters
        ----------
        variant : str
            The legend's text for the setting.

        Returns
        -------
        Look
        """
        return replace(self, variant=variant)


#: The look of the book's own receiver, in every chapter.
REFINED = Look("refined", pen=1)
