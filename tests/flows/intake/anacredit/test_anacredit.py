from datetime import date

import pytest

from sme_impact.schemas.errors import DataRefused
from support.intake import read_files

LOAN = "DT_RFRNC,OBSRVD_AGNT_ID,CNTRCT_ID,INSTRMNT_ID"
DEBTOR = "DT_RFRNC,OBSRVD_AGNT_ID,ENTTY_ID"
DATASETS = {
    "financial": f"""{LOAN},OTSTNDNG_NMNL_AMNT,OFF_BLNC_SHT_AMNT,DFLT_STTS
2024-11-30,B,c1,1,999,0,14
2024-12-31,B,c1,1,100.5,20,14
2024-12-31,B,c2,1,200,NOT_APPL,0
""",
    "instrument": f"""{LOAN},DT_LGL_FNL_MTRTY,CRRNCY_DNMNTN,SBRDNTD_DBT
2024-10-31,B,c1,1,2025-12-31,USD,2
2024-10-31,B,c2,1,2025-06-30,EUR,1
2024-12-31,B,c2,1,2026-12-31,EUR,1
2025-01-31,B,c2,1,2030-12-31,EUR,1
""",
    "roles": f"""{LOAN},ENTTY_ID,ENTTY_RL
2024-10-31,B,c1,1,B,1
2024-10-31,B,c1,1,x,2
2024-10-31,B,c1,1,y,2
2024-10-31,B,c2,1,p,2
""",
    "joint": f"{LOAN},ENTTY_ID,JNT_LBLTY_AMNT\n2024-12-31,B,c1,1,x,9\n2024-12-31,B,c1,1,y,90\n",
    "risk": f"{DEBTOR},PD\n2024-12-31,B,x,0.01\n2024-12-31,B,y,0.02\n",
    "default": f"{DEBTOR},DFLT_STTS\n2024-12-31,B,y,14\n2024-12-31,B,p,19\n",
    "reference": """DT_RFRNC,ENTTY_ID,ANNL_TRNVR,ULTMT_PRNT_UNDRT_ID,INSTTTNL_SCTR
2024-10-31,y,3000000,p,S11
2024-10-31,p,,NOT_APPL,S122_A
""",
}
EXPECTED = {
    "exposure_id": ["c1/1", "c2/1"],
    "borrower_id": ["y", "p"],
    "group_id": ["p", "p"],
    "drawn": [100.5, 200],
    "undrawn": [20, None],
    "pd": [0.02, None],
    "turnover": [3e6, None],
    "maturity": [1, 2],
    "defaulted": [False, True],
    "seniority": ["senior", "subordinated"],
    "counterparty_type": ["firm", "bank"],
    "line": [3, 4],
    "code": [None, None],
}


def read_datasets(folder, datasets, as_of=date(2024, 12, 31)):
    for name, text in datasets.items():
        (folder / f"{name}.csv").write_text(text)
    return read_files(folder, layout="anacredit", as_of=as_of, max_rows=3)


def stacked():
    lines = "\n".join(DATASETS.values()).splitlines()
    return {"report": "".join(line + "," * (6 - line.count(",")) + "\n" for line in lines)}


@pytest.mark.parametrize("datasets", [DATASETS, stacked()], ids=["a file each", "stacked"])
def test_datasets_are_joined_at_one_date(tmp_path, datasets):
    got = read_datasets(tmp_path, datasets)
    assert {name: got[name] for name in EXPECTED} == EXPECTED
    assert got.set_aside == [(2, "at 2024-11-30", None)]
    assert "joint debtors" in got.warnings


def test_an_extract_that_is_joined_already_counts_each_loan_once(tmp_path):
    extract = f"""{LOAN},ENTTY_ID,ENTTY_RL,OTSTNDNG_NMNL_AMNT,PD
2024-12-31,B,c,1,B,Creditor,100,
2024-12-31,B,c,1,y,Debtor,100,0.02
2024-12-31,B,c,1,x,Debtor,100,0.01
"""
    got = read_datasets(tmp_path, {"extract": extract}, as_of=None)
    assert got.rows["borrower_id", "drawn", "pd"].rows() == [("x", 100, 0.01)]
    assert (got.intake.as_of, got.reading.set_aside[0].rows) == (date(2024, 12, 31), 2)


@pytest.mark.parametrize(
    ("name", "more", "cause"),
    [
        ("risk", "2024-12-31,B,y,0.5\n", 'risk.csv, line 4: "y" has two different records'),
        ("roles", "2024-10-31,B,c2,1,q,Guarantor\n", 'line 6: the role "Guarantor"'),
        ("financial", ",B,c3,1,5,0,14\n", "line 5: the reference date is empty"),
    ],
)
def test_links_that_cannot_be_trusted_are_refused(tmp_path, name, more, cause):
    with pytest.raises(DataRefused, match=cause):
        read_datasets(tmp_path, DATASETS | {name: DATASETS[name] + more})


def test_the_date_is_never_guessed(tmp_path):
    with pytest.raises(DataRefused, match=r"2024-11-30, 2024-12-31\. Choose one of them"):
        read_datasets(tmp_path, DATASETS, as_of=None)
    with pytest.raises(DataRefused, match="--layout anacredit"):
        read_files(tmp_path / "financial.csv")


def test_protections_come_with_their_allocated_value_and_their_provider(tmp_path):
    item = "DT_RFRNC,OBSRVD_AGNT_ID,PRTCTN_ID,PRTCTN_PRVDR_ID,TYP_PRTCTN,PRTCTN_VL"
    datasets = DATASETS | {
        "protections": f"{item}\n2024-12-31,B,g,s,5,80\n2024-12-31,B,h,y,8,500\n",
        "links": f"{LOAN},PRTCTN_ID,PRTCTN_ALLCTD_VL\n"
        "2024-12-31,B,c1,1,g,70\n2024-12-31,B,c2,1,h,150\n2024-11-30,B,c2,1,g,10\n",
        "risk": DATASETS["risk"] + "2024-12-31,B,s,0.0004\n",
        "reference": DATASETS["reference"] + "2024-10-31,s,,NOT_APPL,S1311\n",
    }
    for name, content in datasets.items():
        (tmp_path / f"{name}.csv").write_text(content)
    links = read_files(tmp_path, layout="anacredit", as_of=date(2024, 12, 31)).links
    shown = ("exposure_id", "type", "value", "allocated_value", "provider_type", "provider_pd")
    assert links.select(shown).rows() == [
        ("c1/1", "guarantee", 80, 70, "sovereign", 0.0004),
        ("c2/1", "residential_property", 500, 150, "firm", 0.02),
    ]
