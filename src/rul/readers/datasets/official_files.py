"""Where the datasets' owners publish them. Sizes and checksums are as third parties report them."""

from rul.readers.datasets.downloads import OfficialFile

MIT = tuple(
    OfficialFile(
        f"{date}_batchdata_updated_struct_errorcorrect.mat",
        f"https://data.matr.io/1/api/v1/file/{file_id}/download",
        size_bytes,
        sha256,
    )
    for date, file_id, size_bytes, sha256 in (
        (
            "2017-05-12",
            "5c86c0b5fa2ede00015ddf66",
            3025320241,
            "9d928ab978f0e3c70b31cb833a749fedd35094d01af76475d69b40aa3497f5ba",
        ),
        (
            "2017-06-30",
            "5c86bf13fa2ede00015ddd82",
            2007331155,
            "63ab200d09ecb237fee5ef3a5c5db76e3212e3206a0bd92f769e1427fed338b8",
        ),
        (
            "2018-04-12",
            "5c86bd64fa2ede00015ddbb2",
            3236690412,
            "62c30e413b63e6144720e016deed3661fac8468641794a5807b123fe84717998",
        ),
    )
)

CALCE = tuple(
    OfficialFile(
        f"{cell}.zip", f"https://web.calce.umd.edu/batteries/data/{cell}.zip", size_bytes, sha256
    )
    for cell, size_bytes, sha256 in (
        ("CS2_33", 45345047, "ce375e3826e840ff0986ceade0d324ba6515f0446697c947353aca097f232505"),
        ("CS2_34", 43836986, "229dcdc836f140f746c26316569c357b346994fddd3be1223b1e457805c484b4"),
        ("CS2_35", 37056519, "84d88cb98a43c02049f16c78806a78ec19084776ea5df8a4b7c2f8f7ba4589e5"),
        ("CS2_36", 37881685, "2e674f58bb6dc005c73bef10e87edbbd97afd041dde77a1d461a3c4ecac1b027"),
        ("CS2_37", 41513048, "8ed8aecbcbea2bcb17f455923a974be01ea21d7389210e1912d177de5b6af4a5"),
        ("CS2_38", 42811100, "98787427c10478425efd4f54d823805724daff1d2fcbd822b3a2d7006a1051d8"),
    )
)

NASA = (
    OfficialFile(
        "5. Battery Data Set.zip",
        "https://phm-datasets.s3.amazonaws.com/NASA/5.+Battery+Data+Set.zip",
        209708670,
        "82302a7db4fc1b34e0b6676326610438d43b816bdf11a69d1d012a464ef2f92e",
    ),
)
