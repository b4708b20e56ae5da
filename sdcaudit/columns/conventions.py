"""How surveys name and label their columns. Each pattern is searched for in the lower-case words of a name or label."""

import re
import unicodedata
from dataclasses import dataclass


@dataclass(frozen=True)
class Convention:
    """The regular expressions by which a column is recognised as, say, the stratum.

    `surveys` matches the whole names that large surveys use. `name` and `label` are searched for in the column's own,
    and `hint`, which is weaker evidence, in either. `never` rules a column out, as "population" does for a PSU,
    unless its whole name is the role's `plain` one.
    """

    surveys: str = ""
    name: str = ""
    label: str = ""
    hint: str = ""
    never: str = ""
    plain: str = ""


def words(text: str) -> str:
    """Spell a name or label as lower-case words: "psu id" for PSU_ID, psuId and psu.id."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))).casefold()


def unaccented(text: str) -> str:
    letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", "".join(letters))


def has_match(pattern: str, text: str) -> bool:
    """Search a text. An empty pattern matches nothing."""
    return bool(pattern and re.search(pattern, text))


_ID = r"(id|ident\w*|no|nr|num|number|code)"
_WEIGHT = r"weight|wgt|wght|gewicht|poids|\bpeso|\bpond(er|\b)|expansi|\bvikt|hochrechn|grossing|raising factor"
# Words for a property of a stratum or a PSU, such as its size, and not for its code.
_OF_A_UNIT = (
    r"pop|size|\bcount\b|cnt$|\bn\b|\b(number|no|num) of\b|^total|total$|prob|frac|\brate\b|\bmos\b|fpc|"
    r"flag|certain|\btype\b|headache|^n(psu|strat|clus)"
)
_SITE = r"(school|sch|hospital|hosp|facility|clinic|village|community|site|stand|ward|district|county|locality)"
# Words that make an age or a sex someone else's, or that of an earlier time.
_OF_ANOTHER = (
    r"spouse|partner|mother|father|parent|\bhead\b|\bref(erence)? person|householder|interviewer|\bchild(ren)? s\b|"
    r"\b(first|last(?! birthday)|when|onset|diagnos\w*|started|youngest|oldest|flag|imputed|number of)\b|^dmdh"
)
# What may stand before a key's subject in a label, as in "PRE: SUMMARY: Respondent age" or "Q3. What is your sex?".
_OWN = (
    r"(^|\b(respondents?|resp|r|your|person|student|sample adult|summary|current|identified|[a-z]{0,2}\d+[a-z]?)( s)? )"
)

ROLES = {
    "weight": Convention(
        surveys=r"wt(int|mec)(\dyr|prp)|wtpf\w+|wtfa( \w+)?|(x )?(llcpwt|finalwt)|perwt(\d\df)?|analwt\w*( c)?|"
        r"wtss(all|nr|ps|nrps)?|[hm]?v005|anweight|pspwght|db090|rb050|pb040|w fstuwt|totwgt\w?|spfwt0|origwt|p?wgtp|"
        r"pwsswgt|pwcmpwgt|marsupwt|asecwt|wtfinl|wpfinwgt|patwt|discwt|nweight|fwc|wts m|wtperfin|gswgt\d|v1028|"
        r"(hh|wm|ch|mn)weight|x42001|fexp|fac(tor)? (exp|tri|per)\w*|expr",
        name=rf"{_WEIGHT}|(^| )wt|wts?\d*( |$)|^p?w$",
        label=rf"{_WEIGHT}|\bwt\b",
        hint=r"^factor\d*$|^mult(iplier)?$|\b[xl]w$|^w ",
        never=r"\b(kg|kilo\w*|lbs?|pounds?|grams?|ounces?|oz|body|birth|baby|lose|loss|lost|gain\w*|self reported|"
        r"weighted|comment|flag|status|for (age|height))\b|(birth|body|over|under) ?(weight|wt|wgt)|^bwt$|^bm[xi]wt|"
        r"wt ?(kg|lb)",
    ),
    "stratum": Convention(
        surveys=r"sdmvstra|sdpstra\d|pstrat|strat p|(x )?ststr|g?varstr\w*|vestr\w*( c)?|sest|raestrat|vstrat|"
        r"[hm]?v022|db050|wvarstrr|jkzones?|repgrp1|cstratm|est dis|v2117",
        name=r"(?<!admini)(?<!regi)(?<!demon)(?<!illu)(?<!fru)strat(?!eg)|stra$|schicht",
        label=r"\be?strat(um|a|o|e|ification)\b|pseudo ?strat|(jackknife|sampling|variance) zone|schicht",
        hint=r"^[hm]?v023$|^str$|^stype$",
        never=_OF_A_UNIT + r"|\b(psu|unit|cluster)s? (with)?in\b|social|socio|post ?strat",
        plain=r"strat(um|a)",
    ),
    "psu": Convention(
        surveys=r"sdmvpsu|sdppsu\d|ppsu|psu p|varpsu\w*|verep|secu( r)?|raehsamp|vpsu|[hm]?v021|db060|var ?unit|"
        r"jkreps?|jkunit|cpsum|ghlfsam|psuscid|upm( dis)?|upa|v2118",
        name=r"(?<!ca)psu(?!m\b)|clust|\bconglom|grappe|\bea( ?(id|code|no))?$|^hh1$|^[hm]?v001$",
        label=r"\bpsu\b|primary sampl\w+ unit|first stage unit|variance (\w+ )?(unit|cluster|replicate)|\bcluster\b|"
        r"sampling error comput\w+ unit|half sample|enumeration area|unidad primaria|unit. primaire|conglomerado|"
        r"grappe|sampl\w+ point",
        hint=rf"{_SITE} ?{_ID}\b|\b{_ID} ?(of )?(the )?{_SITE}\b|^{_SITE}$|^dnum$|^hosp n",
        never=_OF_A_UNIT + r"|\b(with)?in (the )?(psu|cluster|school)",
        plain=r"psu",
    ),
    "ssu": Convention(
        surveys=r"db062",
        name=r"\bssu|ssu\b|segment",
        label=r"\bssu\b|second(ary| stage) (sampl\w+ )?unit",
        never=_OF_A_UNIT,
    ),
    "household": Convention(
        surveys=r"serialno|serial|hhx|duid|db030|hrhhid|ssuid|hidp|folioviv|yy1|sa0010",
        name=rf"^(household|hh|hid|hogar|menage)$|(household|hhold|hh|house|hogar) ?{_ID}\b|\bhid$|^id ?(hh|house)",
        label=rf"(household|hh|dwelling)( unit)? (serial |sequence )?{_ID}\b",
        never=r"size|\b(number|no) of\b|income|member|line",
    ),
    "fpc": Convention(name=r"^fpc1?$|sampl\w* ?frac", label=r"finite population|sampling fraction"),
    "certainty": Convention(hint=r"certainty|self ?represent"),
    "psu_probability": Convention(
        name=r"(psu|clust).*prob|prob.*(psu|clust)", label=r"(psu|cluster|first stage).*probab|probab.*(psu|cluster)"
    ),
    "psu_population": Convention(
        name=r"(psu|clust).*pop|pop.*(psu|clust)", label=r"(psu|cluster).*population|population.*(psu|cluster)"
    ),
    "id": Convention(
        surveys=r"seqn|seqno|dupersid|questid2?|idno|idstud|cntstuid|pidp|y1|cpsidp|[rp]b030",
        name=r"\b(id|no|nr|key|uuid)\b|(?<!pa)(?<!ca)id\d?$|^id|serial|identif",
        label=rf"identif|\bid\b|(sequence|serial|case|record|respondent|questionnaire) {_ID}\b",
    ),
}

KEYS = {
    "region": Convention(
        surveys=r"[hm]?v024|db040|hh7|st|statefip|fipsst|gestfips|(x )?state|cntry|cnt|idcntry|cntryid",
        name=r"region|^state$|province|^division$|^nuts\d?$",
        label=rf"({_OWN}|^census |^geographic )(region|division)\b|^(state|province)( of residence| code|$)",
        never=r"birth|born|climate|origin|region ?\d$",
    ),
    "sex": Convention(
        surveys=r"riagendr|hv104|rb090|gndr|x8021|itsex|st004d01t",
        name=r"\bsexo?\b|^sex(var|e)|sex$|gender|geschlecht",
        label=rf"{_OWN}(sex|gender)\b|\bmale\b.*\bfemale\b",
        hint=r"^(fe)?male$",
        never=_OF_ANOTHER + r"|\b(had|have|ever|same|orient\w*)\b",
    ),
    "age": Convention(
        surveys=r"ridageyr|m?v012|hv105|agep( [ac])?|agea|x14|[ab]sdage|prtage|(x )?age80",
        name=r"^age(?!n)|\bage\b|ageyr|^(edad|idade|alter)$|^(r|resp|dv|cat)age",
        label=rf"{_OWN}age\b|how old are you",
        never=_OF_ANOTHER + r"|squared|age ?(sq|2$)|\bat (marriage|birth|death)",
    ),
    "race": Convention(
        surveys=r"ridreth\d|rac1p|hispallp( a)?|m?v131",
        name=r"\brace|race\b|ethnic|^eth\b|^etnia",
        label=rf"{_OWN}(race|ethnic)",
        hint=r"^hisp",
        never=_OF_ANOTHER + r"|\bif\b",
    ),
    "marital status": Convention(
        surveys=r"dmdmart[lz]|mar|marst|m?v501|pb190",
        name=r"marit|marstat|^married$|civil(?!ian)",
        label=r"marital status|civil status",
        never=_OF_ANOTHER,
    ),
    "education": Convention(
        surveys=r"dmdeduc2|schl|m?v106|pe040|eisced",
        name=r"educ|^edu\b",
        label=rf"{_OWN}education|level of (education|school)|highest (degree|qualification|grade|education)",
        never=_OF_ANOTHER,
    ),
}

# A draft names only the keys above. The report also points to these, if a release holds them.
OTHER_KEYS = {
    subject: Convention(surveys=surveys, name=pattern, label=pattern, never=never)
    for subject, surveys, pattern, never in (
        (
            "birthplace",
            r"bpld?|pobp|dmdborn\d?|pb210",
            r"birth ?(place|country)|(country|place|state|region) ?(of )?(birth|origin)|native country|^cob$|\bborn in",
            _OF_ANOTHER,
        ),
        ("citizenship", r"cit|dmdcitzn", r"citizen|nationalit", _OF_ANOTHER),
        ("occupation", r"occp?\d*|m?v716|pl05\d", r"occupation|\bisco|\bjob( title)?$|profession\b|beruf", _OF_ANOTHER),
        ("industry", r"indp?\d*", r"industry|\bnace|naics|\bisic", _OF_ANOTHER),
        (
            "household size",
            r"np|numprec|famsize|dmd(hh|fm)siz|hv009|nhsldmem",
            r"(household|hh|h|house|family|fam) ?siz|(people|persons|members) in (the )?(household|family)",
            "",
        ),
        ("children", r"nchild|m?v201", r"(number|no|num|n) ?(of )?(children|kids)|children ever born", ""),
        (
            "date of birth",
            r"m?v01[01]|yrbrn",
            r"birth ?(year|yr|month|day)|(year|month|day) ?(of )?birth|^yob$",
            _OF_ANOTHER,
        ),
        ("religion", r"m?v130", r"religion|denomination", _OF_ANOTHER),
        ("language", r"lanp", r"mother tongue|^language$|(home|native|main) language|language (spoken )?at home", ""),
        (
            "local area",
            r"puma|countyfip|met2013|cbsa",
            r"^(county|district|municipality|commune|city|town|village|tract|zip|post(al)? ?code)"
            r"( ?(code|name|fips|id))?( of residence)?$",
            "",
        ),
        ("urban or rural", r"[hm]?v025|hh6|smsa\d?|urbrur|uatyp10|metromicro", r"^(urban|rural)|\burban rural", ""),
    )
}

FINAL_WEIGHT = r"final|\bfin ?w|fnl|analy|calib|raked|post ?strat|adjusted|\bfull\b"
SAMPLING_WEIGHT = r"sampl|svy|survey|person|\bperw|interview|exam|student|\bpw"
EARLY_WEIGHT = (
    r"\bbase|base ?w|design ?w|^d ?w(ei)?gh?t|\bdesign\b|initial|interim|unadj|\braw|before|prior to|preliminary|"
    r"^wtia|\bstrwt|wt2rake|wgtfac|wgtadj|(adjustment|non ?response|trimming|weight) factor|\badj(ustment)?$|\bfactor$"
)
MISSING_LABEL = (
    r"refus|\b(don ?t|do not|does not|not) know|\bdk\b|missing|not (ascertained|stated|answered|reported|available)|"
    r"no (answer|response)|unknown|non ?response|prefer not|omitted|no sabe|ne sait pas|keine angabe"
)
INAPPLICABLE_LABEL = r"not applicable|inapplicable|not in universe|\bniu\b|^n a$|(valid|legitimate) skip|no aplica"
CLASSIFICATION = (
    r"\bcodes?\b|occup|industry|\b(occ|ind)p?\d*\b|isco|isic|\bnace|naics|\bicd|\bzip|post(al)? ?code|fips|"
    r"country|county|region|district|province|\bstate\b|birthplace|\bpsu|strat(um|a)\b|cluster|"
    r"\btract|municip|\bpuma|\b(block|blk) ?(gr(ou)?p)?$|\b(ward|commune|village|city|msa|cbsa|ssu|nuts\d?)( id)?$"
)
AMOUNT = (
    r"income|\binc\b|earn|wage|salar|\bpay|wealth|saving|worth|asset|debt|loan|value|price|cost|spend|expen|consum|\brent|"
    r"sales|turnover|revenue|profit|amount|total|\bpop|weight|wgt|\bwt|wt\b|btu|kwh|score|index|\bbmi|height|\bage\b|"
    r"\brate|ratio\b|percent|\bpct|\btemp|time|duration|\blog|\bln|ingreso|gasto|revenu|einkommen"
)
"""Names and labels of measurements, which can be long or precise without being identifiers, and are no codes."""

RELATIVE = (
    r"spouse|partner|husband|wife|mother|father|\b(mom|mum|dad)|parent|guardian|\bhead|proxy"
    r"|sibling|brother|sister|\btwin|friend|\bpeer|classmate|colleague|\bcarer|caregiver|\bdonor"
)
"""Whom a column may point to, by that person's id."""

# Names of plausible values and of other multiple imputations.
PLAUSIBLE = r"\bpv|pv\d*\b|plausible|imput|implicate|\bimp ?\d|^[ab]s[mrs][a-z]{3}0?\d$|^[mr]rpcm\d"
