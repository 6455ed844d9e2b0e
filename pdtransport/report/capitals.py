"""Capital letters: at the start of a heading, and for a caller's label within a sentence."""

from __future__ import annotations

import re

# Nothing in its spelling tells "Age" from "Gleason", so only these words lose their capital.
_COMMON_WORDS = """
    admission adults adverse age albumin alcohol all any area arm baseline birth bleeding blood body
    cancer cardiovascular cause centre center change children cholesterol chronic cigarettes clinic
    clinical cognitive comorbidity country creatinine current daily days death deaths depression
    diabetes diagnosis diastolic disease dose duration earnings education eligible employment
    estrogen ethnic ethnicity event events everyone exercise family fasting female follow former
    fracture gender glucose grade haemoglobin health heart height hemoglobin histology history
    hospital hospitalisation hospitalization household hypertension income infection insurance
    kidney length liver lung lymph major male marital married men menopausal menopause months
    mortality myocardial nodal nodes number obesity oestrogen our outcome overall pain participants
    patients people performance physical platelet platelets positive pregnancy previous prior
    progesterone progression quality quit race recurrence region relapse remission renal response
    sampling school score seizures serum severity sex site size smoker smoking stage status stroke
    surgery survey survival symptoms systolic the time total treatment tumor tumour type visits
    waist weeks women year years
"""
_COMMON = frozenset(word.capitalize() for word in _COMMON_WORDS.split())
_WORD = re.compile(r"\w+")


def capital(text: str) -> str:
    """The text with its first letter a capital, and the others as they are."""
    return text[:1].upper() + text[1:]


def mid_sentence(label: str) -> str:
    """A label as it reads within a sentence: "Age at entry" becomes "age at entry".

    It stays as it is unless it starts with a common word. It also stays if a later word has a
    capital and small letters, since it may then be a proper name, such as "All of Us".
    """
    first, *later = _WORD.findall(label) or [""]
    if first in _COMMON and not any(word.istitle() and len(word) > 1 for word in later):
        return label[0].lower() + label[1:]
    return label
