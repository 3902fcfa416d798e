"""The public `Metadata` and `Contact`: the facts about a product that only the caller knows.

Both check their values when they are made, so that a mistake is reported where it was written.
"""

import re
import uuid
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from datetime import UTC, date, datetime
from typing import Literal, get_args

from .._arguments import check_choice, check_positive, check_text, check_texts
from .._errors import InputError
from .._options import BAND_DESCRIPTIONS
from .._xml.nodes import xml_safe

Topic = Literal[
    "farming", "biota", "boundaries", "climatologyMeteorologyAtmosphere", "economy", "elevation",
    "environment", "geoscientificInformation", "health", "imageryBaseMapsEarthCover",
    "intelligenceMilitary", "inlandWaters", "location", "oceans", "planningCadastre", "society",
    "structure", "transportation", "utilitiesCommunication",
]  # fmt: skip


@dataclass(frozen=True)
class Contact:
    """An organisation, and how to reach it.

    Parameters
    ----------
    organisation : str
        The name of the organisation.
    email, phone, address, country : str, optional
        Its contact details, as free text.

    Raises
    ------
    InputError
        If the name is empty, or a value is not text that XML can hold.
    """

    organisation: str
    _: KW_ONLY
    email: str | None = None
    phone: str | None = None
    address: str | None = None
    country: str | None = None

    def __post_init__(self) -> None:
        _check_texts(self, ("organisation",), ("email", "phone", "address", "country"))


@dataclass(frozen=True)
class Metadata:
    """The facts for an ISO 19139 record that a file cannot know. Its tags supply the rest.

    Parameters
    ----------
    title : str
        The title of the product.
    abstract : str
        A short summary of the product.
    originator : str or Contact
        The organisation that made the product.
    contact : str or Contact, optional
        Who answers for the record. Default: the originator.
    language : str, optional
        Three letters of ISO 639-2, such as "eng".
    created, published, revised : date or datetime, optional
        The dates of the product. A datetime must have a time zone.
    date_stamp : date or datetime, optional
        When the record was made. Default: the day of writing, in UTC.
    keywords : sequence of str, optional
        Keywords, as free text.
    theme : str, optional
        An NGMP_ThematicCode.
    topics : sequence of str, optional
        ISO topic categories, such as "imageryBaseMapsEarthCover". Default for heights: "elevation".
    lineage : str, optional
        How the product was made.
    band_descriptions : sequence of str, optional
        One description for each band. An alpha band needs none.
    horizontal_accuracy, vertical_accuracy : float, optional
        The absolute accuracies, in metres.
    accuracy_method : str, optional
        How the accuracies were measured, such as "CE90 and LE90".
    use_limits : sequence of str, optional
        Limits on the use of the product, other than its security marking.
    quality_of : str or UUID, optional
        The RSID of the image whose quality mask this file is. NATO then allows a palette.

    Raises
    ------
    InputError
        If a required text is empty, or a value is not of the kind described here.
    """

    title: str
    abstract: str
    originator: str | Contact
    _: KW_ONLY
    contact: str | Contact | None = None
    language: str | None = None
    created: date | None = None
    published: date | None = None
    revised: date | None = None
    date_stamp: date | None = None
    keywords: Sequence[str] = ()
    theme: str | None = None
    topics: Sequence[Topic] = ()
    lineage: str | None = None
    band_descriptions: Sequence[str] = ()
    horizontal_accuracy: float | None = None
    vertical_accuracy: float | None = None
    accuracy_method: str | None = None
    use_limits: Sequence[str] = ()
    quality_of: str | uuid.UUID | None = None

    def __post_init__(self) -> None:
        _check_texts(self, ("title", "abstract"), ("theme", "lineage", "accuracy_method"))
        if not isinstance(self.originator, Contact):
            _check_texts(self, ("originator",), ())
        if self.contact is not None and not isinstance(self.contact, Contact):
            _check_texts(self, ("contact",), ())
        for name in ("keywords", "topics", "band_descriptions", "use_limits"):
            argument = BAND_DESCRIPTIONS if name == "band_descriptions" else name
            texts = check_texts(argument, getattr(self, name))
            object.__setattr__(self, name, tuple(xml_safe(argument, text) for text in texts))
        for topic in self.topics:
            check_choice("A topic", topic, get_args(Topic))
        if self.language is not None and not re.fullmatch("[a-z]{3}", str(self.language)):
            raise InputError(f"language is {self.language!r}; give an ISO 639-2 code like 'eng'.")
        for name in ("horizontal_accuracy", "vertical_accuracy"):
            if getattr(self, name) is not None:
                check_positive(name, getattr(self, name))
        self._normalise_dates()
        if isinstance(self.quality_of, uuid.UUID):
            object.__setattr__(self, "quality_of", str(self.quality_of))
        if self.quality_of is not None:
            _check_texts(self, ("quality_of",), ())

    def _normalise_dates(self) -> None:
        for name in ("created", "published", "revised", "date_stamp"):
            moment = getattr(self, name)
            if isinstance(moment, datetime):
                object.__setattr__(self, name, to_utc(name, moment))
            elif moment is not None and not isinstance(moment, date):
                raise InputError(f"{name} is {moment!r}; give a datetime.date or a datetime.")


def to_utc(name: str, moment: object) -> datetime:
    """Convert the argument `name` to UTC. It must be a datetime with a time zone."""
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise InputError(
            f"{name} is {moment!r}, which has no time zone; give a datetime with one, "
            "such as datetime(2024, 5, 1, 9, 30, tzinfo=UTC)."
        )
    try:
        return moment.astimezone(UTC)
    except OverflowError:
        raise InputError(f"{name} is {moment!r}, beyond the calendar in UTC; correct it.") from None


def _check_texts(record: object, required: Sequence[str], optional: Sequence[str]) -> None:
    """Check that the named fields hold text that XML can carry."""
    for name in (*required, *optional):
        value = getattr(record, name)
        if name in required and not (isinstance(value, str) and value.strip()):
            raise InputError(f"{name} is {value!r}, but the record requires it; give some text.")
        if value is not None:
            xml_safe(name, check_text(name, value))
