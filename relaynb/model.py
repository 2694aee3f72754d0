"""The description of a system, whether it is a paper's or your own."""

import dataclasses
import importlib
import inspect
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from relaynb import plain, settings
from relaynb._capture.residuals import Diagnostics
from relaynb._errors import InputError
from relaynb._frame_axes import axes_in_use, on_each_frame
from relaynb._pages import Page
from relaynb.chapters import PAPERS
from relaynb.contest import Baseline, Entrant, Link, _Genie, genie
from relaynb.frames import Arrays, Receiver
from relaynb.looks import Look

_RESERVED = (
    *("chapter", "receivers", "frames", "snr_db", "seed", "channels", "trials", "over"),
    *("metrics", "precision", "batch", "workers", "scheduler", "folder", "width"),
)
_SIGNATURES = {
    "simulate": ("system", "rng", "frames", "snr_db", "channels"),
    "scores": ("curve", "estimate", "truth", "capture"),
    "noise_var": ("system", "snr_db"),
}


@dataclass(frozen=True)
class Method:
    """A receiver, baseline or bound that a `Model` offers by name.

    Parameters
    ----------
    fast : callable or Baseline
        The form for a batch of frames.
    look : Look, optional
        Its label and its style in a figure, which also says whether it is a bound.
    plain : callable or Baseline, optional
        The form for `implementation="plain"`. A function here takes one frame.
    baseline : bool
        Marks a function as a baseline, which `compare` takes and `receive` does not.
    """

    fast: Entrant
    look: Look | None = None
    plain: Entrant | None = None
    baseline: bool = False

    @property
    def kind(self) -> str:
        """One of "receiver", "baseline" and "bound"."""
        if self.look is not None and self.look.bound:
            return "bound"
        needs_truth = isinstance(self.fast, Baseline | _Genie)
        return "baseline" if self.baseline or needs_truth else "receiver"


@dataclass(frozen=True)
class Model(Link):
    """A system that `simulate`, `receive`, `compare` and the commands can work with.

    Only the first three arguments are required. `Model.load` gives the model of a paper.

    Parameters
    ----------
    system : dataclass instance
        The settings. `simulate`, `compare` and `over` can change each of its fields.
    simulate : callable
        `simulate(system, rng, frames, snr_db, channels)` returns two dicts of arrays: the
        capture, which receivers may read, and the truth. An array has the frames on its
        first axis, unless all frames share it. The function takes its random numbers
        from `rng`, and its channels from `channels.link` or `channels.taps`.
    scores : callable
        `scores(curve, estimate, truth, capture)` yields one `Rate`, `Mean` or `Median`
        for each metric that the arrays of the estimate allow.
    noise_var : callable, optional
        `noise_var(system, snr_db)`, which adds an array of that name to the capture.
    name : str
        The name under which the results record the model.
    snr_label : str
        The label of the SNR axis.
    labels : dict of str
        The axis labels of settings and of metrics. The label of "nmse" also serves
        "nmse_mean" and "nmse_median". Text between dollar signs is typeset.
    details : collection of str
        The metrics, named as in `labels`, that a figure shows only on request.
    axes : dict of str
        The axes of each array of the capture in one frame, as in `{"C": "P M_S"}`.
        `receive` checks that axes of one name have one length. By default, the number of
        axes is taken from what `simulate` returns.
    roles : dict of str
        Marks arrays of the capture as "received" signals, as a "pilot" that must not be
        zero, or as "whole" or "real" numbers that are not negative. `receive` skips a frame
        in which a received signal is all zeros. By default, the received signal is the
        largest array that has a frame axis.
    methods : dict
        Each `Method`, or simply a function, under its name.
    diagnostics : optional
        How `receive` computes `misfit` and checks a capture. The papers have these.

    Examples
    --------
    BPSK over a flat fading channel that the receiver knows:

    >>> from dataclasses import dataclass
    >>> from relaynb.channels import complex_normal, noise_variance
    >>> from relaynb.montecarlo import Rate
    >>> @dataclass(frozen=True)
    ... class System:
    ...     antennas: int = 1
    >>> def simulate(system, rng, frames, snr_db, channels):
    ...     h = channels.link(rng, frames, system.antennas, 1)
    ...     s = rng.choice([-1, 1], (frames, 1, 20))
    ...     noise = complex_normal(rng, (h @ s).shape, noise_variance(snr_db))
    ...     return {"y": h @ s + noise, "h": h}, {"s": s}
    >>> def scores(curve, estimate, truth, capture):
    ...     yield Rate(curve, "ber", (estimate["s"] != truth["s"]).mean(axis=(1, 2)))
    >>> def mrc(y, h):
    ...     return {"s": np.sign((h.conj().mT @ y).real)}
    >>> model = relaynb.Model(System(), simulate, scores)
    >>> over = {"antennas": [1, 2]}
    >>> results, _ = relaynb.compare(model, mrc, 0, 20_000, over=over, workers=1)
    >>> np.allclose(results["mrc"].value, [0.146, 0.058], atol=0.003)  # the closed form
    True
    """

    _: KW_ONLY
    name: str = ""
    snr_label: str = "SNR (dB)"
    labels: Mapping[str, str] = field(default_factory=dict)
    details: Collection[str] = ()
    roles: Mapping[str, str] = field(default_factory=dict)
    methods: Mapping[str, Method] = field(default_factory=dict)
    diagnostics: Diagnostics | None = None

    def __post_init__(self) -> None:
        settings.require(
            dataclasses.is_dataclass(self.system) and not isinstance(self.system, type),
            "a model's settings must be an instance of a dataclass, as System() is, "
            f"and not {self.system!r}",
        )
        for name in {f.name for f in dataclasses.fields(self.system)} & {*_RESERVED}:
            raise InputError(
                f"a setting cannot be called {name}, which is an argument of "
                "relaynb.simulate or relaynb.compare; rename it"
            )
        settings.require(
            all(
                isinstance(table, Mapping)
                for table in (self.axes, self.roles, self.methods)
            )
            and all(isinstance(names, str) for names in self.axes.values()),
            'axes, roles and methods are dicts by name, as in axes={"Y": "M K"}',
        )
        for name in _SIGNATURES:
            if name != "noise_var" or self.noise_var is not None:
                _check_signature(name, getattr(self, name))
        for role in self.roles.values():
            settings.choice(
                "role", role, ["received", "pilot", "whole", "real"], exact=True
            )
        given = self.methods.items()
        vars(self)["methods"] = {
            n: m if isinstance(m, Method) else Method(m) for n, m in given
        }

    @classmethod
    def load(cls, source: "str | Model", page: Mapping[str, Any] | None = None) -> "Model":
        """The model of a paper, or one that a Python file defines.

        Parameters
        ----------
        source : str or Model
            The name of a chapter; or "FILE.py" for that file's variable `model`; or
            "FILE.py:NAME" for another variable. A model is returned as it is.
        page : dict, optional
            A chapter's notebook passes `globals()`. The model then uses the signal model
            and the plain receivers as the notebook defines them, edits included.

        Returns
        -------
        Model

        Examples
        --------
        >>> two_hop = relaynb.Model.load("two_hop")
        >>> two_hop.system.M_D, two_hop.axes["C"], two_hop.methods["bals"].kind
        (2, 'P M_S', 'baseline')
        """
        if isinstance(source, Model):
            return source
        if isinstance(source, str) and (source.endswith(".py") or ".py:" in source):
            return _from_file(source)
        package = f"relaynb.chapters.{settings.choice('chapter', source, PAPERS)}"
        functions = Page(importlib.import_module(f"{package}._page"), page)
        return importlib.import_module(f"{package}._model").build(functions)

    @property
    def receivers(self) -> list[str]:
        """The names of the methods that need only a capture, which `receive` takes."""
        return [name for name, method in self.methods.items() if method.kind == "receiver"]

    def method(self, name: str, implementation: str = "fast") -> Any:
        """One of the model's methods, in a form that takes a batch of frames.

        Parameters
        ----------
        name : str
            A key of `methods`.
        implementation : {"fast", "plain"}
            A method that has no plain form runs in its fast form.

        Returns
        -------
        callable or Baseline
        """
        settings.require(
            bool(self.methods), f"the model has no method called {name!r}; pass a function"
        )
        found = self.methods[settings.choice("receiver", name, self.methods)]
        implementation = settings.choice(
            "implementation", implementation, plain.IMPLEMENTATIONS
        )
        if implementation == "fast" or found.plain is None:
            return found.fast
        if isinstance(found.plain, Baseline) or isinstance(found.fast, Baseline):
            return found.plain
        return plain.receivers("plain", {"": found.fast}, {"": found.plain}, self.axes)[""]

    def agreement(self, capture: Arrays) -> str:
        """Say whether the plain and the fast form of each receiver give the same estimates.

        Parameters
        ----------
        capture : dict of ndarray
            A few frames from `simulate`.

        Returns
        -------
        str
            One line for each receiver that has both forms.
        """
        both: Any = {n: m for n in self.receivers if (m := self.methods[n]).plain}
        forms = {n: m.plain for n, m in both.items()}, {n: m.fast for n, m in both.items()}
        with axes_in_use(self.axes):
            return plain.agreement(*forms, capture, self.axes)


def single_frame(function: Receiver) -> Receiver:
    """Make a receiver of a function that is written for one frame.

    Parameters
    ----------
    function : callable
        Its parameters name arrays of the capture, which it is given without a frame axis.
        It returns a dict of that frame's estimates.

    Returns
    -------
    callable
        A receiver for `compare` and `receive`, with any model. It calls the function on
        each frame in turn, and has the same keywords.

    Examples
    --------
    >>> @relaynb.single_frame
    ... def blind_guess(Y_sd, alphabet, rng):
    ...     return {"S": rng.choice(alphabet, (Y_sd.shape[-1], 2))}
    >>> results, _ = relaynb.compare("two_hop", blind_guess, 10, workers=1)
    >>> results["blind_guess", "ber"].value.round(1)
    array([0.5])
    """
    if isinstance(function, _Genie):
        return genie(single_frame(function.receiver))
    if isinstance(function, partial) and not function.args:  # `compare` looks inside these
        return partial(single_frame(function.func), **function.keywords)
    settings.require(callable(function), f"single_frame takes a function, not {function!r}")
    return on_each_frame(function, None)


def _check_signature(name: str, function: Callable[..., Any]) -> None:
    wanted = _SIGNATURES[name]
    form = f"a model's {name} must be a function {name}({', '.join(wanted)})"
    settings.require(callable(function), f"{form}, not {function!r}")
    signature = inspect.signature(function)
    refusal = InputError(f"{form}, but this one takes ({', '.join(signature.parameters)})")
    try:
        given = signature.bind(*wanted).arguments
    except TypeError:
        raise refusal from None
    if any(
        parameter in wanted and parameter != meant for parameter, meant in given.items()
    ):
        raise refusal


def _from_file(source: str) -> Model:
    """The file is imported as a module, so that it can import the files next to it."""
    file, _, name = source.rpartition(".py")
    path, name = Path(f"{file}.py").resolve(), name.removeprefix(":") or "model"
    settings.require(path.is_file(), f"there is no file {file}.py")
    advice = f"rename {path.name}, which Python cannot import under that name"
    settings.require("." not in path.stem, advice)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    module = importlib.import_module(path.stem)
    settings.require(
        Path(getattr(module, "__file__", None) or "").resolve() == path, advice
    )
    model: Any = getattr(module, name, None)
    settings.require(
        isinstance(model, Model), f"{file}.py must set {name} = relaynb.Model(...)"
    )
    return model
