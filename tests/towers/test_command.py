import pytest


def test_the_table_goes_to_output_and_the_screening_log_to_errors(cli, save, days):
    file = save(days(31, le=10.25, le_qc=[0] + [1] * 30))
    done = cli("towers", file, "--variable", "le", "--step", "month", "--closure", "none")
    assert done == (
        0,
        "site,time,le\nA,2004-01-01,10.25\n",
        "le: quality below 0.5: removed 1 day at 1 site\n",
    )


def test_flags_reach_the_reader(cli, save):
    file = save("when,latent,flag,H\n01/02/2004,8.64,0,\n", "meadow.csv")
    flags = "--column time=when --column le=latent --column le_qc=flag --date-order dmy --step day"
    more = ["--units", "le=MJ m-2 d-1", "--min-quality", 0, "--variable", "le,h"]
    assert (
        cli("towers", file, *flags.split(), *more).out == "site,time,le,h\nmeadow,2004-02-01,100,\n"
    )


def test_instants_are_utc_only_when_the_offset_is_known(cli, save, half_hours):
    file = save(half_hours(1)[0].assign(LE=1))
    local = cli("towers", file, "--step", "instant")
    assert local.out.split()[1] == "tower,2004-07-01T00:00:00,1"
    assert "local standard time" in local.err
    utc = cli("towers", file, "--step", "instant", "--utc-offset", -6)
    assert utc.out.split()[1] == "tower,2004-07-01T06:00:00Z,1"


def test_site_names_stay_text(cli, save):
    file = save("site,time,le\n007,2004-01,1\n=1+1,2004-01,-2\nNA,2004-01,3\n")
    assert cli("towers", file).out.split()[1:] == [
        "007,2004-01-01,1",
        "'=1+1,2004-01-01,-2",
        "NA,2004-01-01,3",
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--step", "monthly"], "Did you mean 'month'"),
        (["--variable", "gp"], "Did you mean 'gpp'"),
        (["--closure", "bown"], "Did you mean 'bowen'"),
        (["--column", "LE"], "has no '='"),
        (["--sites", "absent.csv"], "no file matches"),
        (["--step", "instant"], "not an instant"),
    ],
)
def test_a_bad_argument_is_one_line(cli, save, days, arguments, message):
    code, out, err = cli("towers", save(days(2, le=1)), *arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
