#!/bin/sh
# Store two banks at three dates, with protections and every analysis that a release can keep:
#
#     make_analysed.sh PATH/TO/sme-impact format-1-v1.1
#
# format-1-v1.0 was written by commit 2129b25, format-1-v1.1 by e460e16, and format-2-v2.0 by the
# commit that added it. Never remake one.
set -eu
command=$1
stored="$(cd "$(dirname "$0")" && pwd)/$2"
[ ! -e "$stored" ] || { echo "$stored exists, and is never remade." >&2; exit 1; }
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

sme() { "$command" "$@" >/dev/null; }
# 1.0 read no protections: it carried their columns as text.
case $("$command" --version) in *" 1.0."*) first=true ;; *) first=false ;; esac
# 2.0 added credit losses, market risk and liquidity.
case $("$command" --version) in *" 1."*) whole=false ;; *) whole=true ;; esac

# A date, the drawn amount of N1, and whether S2 is in default.
quarter() {
    mkdir -p "$1"
    cat >"$1/north.csv" <<END
bank_id,exposure_id,borrower_id,drawn,undrawn,pd,lgd,maturity,turnover,product,property_value,guaranteed_share,guarantor_type,guarantor_zero_weight,reported_rwa,margin,approach,sector
NORTH,N1,F1,$2,0,0.01,0.4,3,20000000,loan,,0.7,sovereign,true,457140,0.02,irb_a,farms
NORTH,N2,F2,600000,100000,0.02,0.02,5,3000000,residential_mortgage,300000,,,,100000,0.02,irb_a,trade
NORTH,N3,F3,1500000,0,0.03,0.45,2,8000000,loan,,,,,900000,ask,irb_a,trade
END
    # 2.0 rejects the row of a cell that it cannot read.
    if $whole; then
        sed -i 's/,ask,/,0.01,/; $a NORTH,N4,F5,1000,0,0.03,0.45,2,8000000,loan,,,,,600,ask,irb_a,trade' "$1/north.csv"
    fi
    cat >"$1/south.csv" <<END
bank_id,exposure_id,borrower_id,drawn,pd,turnover,defaulted,provisions,sector
SOUTH,S1,F1,3000000,0.015,20000000,false,0,farms
SOUTH,S2,F4,400000,0.05,1000000,$3,50000,trade
SOUTH,S3,F3,1200000,0.02,8000000,false,0,trade
END
    $first || cat >"$1/south.protections.csv" <<END
bank_id,exposure_id,protection_id,type,value,provider_type,provider_rating
SOUTH,S1,P1,cash,500000,,
SOUTH,S1,P2,guarantee,1000000,bank,AA
SOUTH,S3,P3,commercial_property,2000000,,
END
}
quarter 2024-12-31 1800000 false
quarter 2025-06-30 1900000 false
quarter 2025-12-31 2000000 true
cat >banks.csv <<END
bank_id,approach,own_funds,tier1,cet1,gross_income_1,gross_income_2,gross_income_3,business_indicator
NORTH,irb_a,400000,350000,300000,90000,100000,110000,100000
SOUTH,sa,600000,550000,500000,100000,100000,100000,100000
END
if $whole; then
    sed -i '1s/$/,pre_provision_profit,payout,eligible_provisions/; 2,$s/$/,20000,0.3,0/' banks.csv
    cat >positions.csv <<END
bank_id,risk,value,instrument,maturity,coupon,issuer,spread,option,quantity,strike,volatility
NORTH,debt,100000,BOND,4,0.05,zero,0.001,,,,
NORTH,equity,20000,SHARE,,,,0.01,,,,
END
    { cat positions.csv && echo SOUTH,equity,,SHARE,1,,,,call,100,100,0.2; } >options.csv
    cat >sheet.csv <<END
bank_id,item,amount,maturity
NORTH,capital,400000,
NORTH,stable_retail_deposits,4200000,
NORTH,cash_and_reserves,500000,
END
    # The 560 days up to the last date, with prices that wander.
    seq 559 -1 0 | sed 's/.*/2025-12-31 - & days/' | date -f - +%F |
        awk 'BEGIN { print "date,BOND,SHARE" }
             { printf "%s,%.2f,%.2f\n", $1, 100 + sin(NR * NR), 100 + 3 * cos(NR * NR / 7) }' >prices.csv
    printf 'scenario,frequency,mean_loss,high_loss\nFraud,0.1,5000,20000\n' >scenarios.csv
fi

night() {
    date=$1
    shift
    rm -rf inbox && cp -R "$date" inbox
    $first || set -- --banks banks.csv
    ! $whole || set -- "$@" --max-rejected 0.3
    if $whole && [ "$date" = 2025-12-31 ]; then
        set -- "$@" --positions positions.csv --prices prices.csv --balance-sheet sheet.csv
    fi
    sme nightly inbox --settle 0 --as-of "$date" --rules crr3 --direct --no-report "$@"
}
night 2024-12-31
night 2025-06-30
night 2025-12-31

sme compare
sme regimes
sme solvency banks.csv
sme stress --scenario severe
if ! $first; then
    sme solvency banks.csv --years 2025:2033
    sme stress --sweep pd_multiplier=1,2
    sme stress --reverse minimum --banks banks.csv
    sme impact --from crr --to crr3
    sme reconcile
    for template in C07.00 C08.01 C08.03 CR4 CR5 CR6 CR8; do
        sme template "$template"
    done
    for analysis in concentration economic-capital trend migration backtest peers; do
        sme "$analysis"
    done
fi
if $whole; then
    sme impact --from crr3 --to basel3 --name basel
    sme ecl
    sme projection --scenario adverse --reverse
    sme market capital
    sme market var --positions options.csv
    sme market frontier
    sme liquidity --deposit-run 0.1
    sme oprisk scenarios scenarios.csv --bank NORTH
    for template in OV1 LIQ1 LIQ2; do
        sme template "$template"
    done
fi

mkdir "$stored"
cp -R results/runs results/analyses "$stored/"
# Pages and workbooks are made again from the tables, and are large.
find "$stored/analyses" \( -name '*.html' -o -name '*.xlsx' \) -delete
