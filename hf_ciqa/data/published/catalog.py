"""The published sets: facts only, so that listing them imports nothing heavy."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Download:
    """A public direct link. An archive is unpacked into, and any other file put in, the subfolder `into`."""

    url: str
    into: str = ""

    @property
    def file_name(self) -> str:
        return self.url.rpartition("/")[2]


@dataclass(frozen=True)
class DatasetFacts:
    title: str
    size: int
    scale: str
    terms: str
    source: str
    credit: str
    citation: str
    layout: str
    #: Usual names of its folder; `download` makes the first.
    folders: tuple[str, ...]
    #: Any one of these marks the folder as this set's.
    label_files: tuple[str, ...]
    #: Where copies keep the images; the first is the authors' own place.
    image_folders: tuple[str, ...]
    downloads: tuple[Download, ...] = ()
    default_protocol: str = "70/10/20"


_LIVE_TERMS = "any use, with the notice in its readme and a citation"
_UNCHECKED_TERMS = "see its source; treat as research only, and do not redistribute"
_KONSTANZ = "https://datasets.vqa.mmsp-kn.de/archives"
_CSIQ = "https://s2.smu.edu/~eclarson/csiq"
LIVE_REALIGNED_URL = "https://live.ece.utexas.edu/research/quality/release2/dmos_realigned.mat"
KONIQ_SPLIT_URL = "https://raw.githubusercontent.com/subpic/koniq/HEAD/metadata/koniq10k_distributions_sets.csv"
LIQE_SPLITS = "liqe-splits"
LIQE_REPOSITORY_URL = "https://raw.githubusercontent.com/zwx8981/LIQE/a64655f"

CATALOG = {
    "live": DatasetFacts(
        title="LIVE release 2",
        size=779,
        scale="realigned DMOS, -3 to 112, lower is better",
        terms=_LIVE_TERMS,
        source="https://live.ece.utexas.edu/research/quality/subjective.htm",
        credit="Sheikh, Wang, Cormack and Bovik; LIVE, The University of Texas at Austin",
        citation="H. R. Sheikh, M. F. Sabir and A. C. Bovik, A statistical evaluation of recent full reference image "
        "quality assessment algorithms, IEEE Transactions on Image Processing 15(11), 2006",
        layout="dmos_realigned.mat, refnames_all.mat and {jp2k,jpeg,wn,gblur,fastfading}/img1.bmp",
        folders=("databaserelease2", "LIVE", "LIVEIQA_release2"),
        label_files=("refnames_all.mat",),
        image_folders=("jp2k", "jpeg", "wn", "gblur", "fastfading"),
    ),
    "csiq": DatasetFacts(
        title="CSIQ",
        size=866,
        scale="DMOS, 0 to 1, lower is better",
        terms=_UNCHECKED_TERMS,
        source=f"{_CSIQ}/",
        credit="Larson and Chandler",
        citation="E. C. Larson and D. M. Chandler, Most apparent distortion: full-reference image quality assessment "
        "and the role of strategy, Journal of Electronic Imaging 19(1), 2010",
        layout="csiq.DMOS.xlsx or csiq_label.txt, and dst_imgs/awgn/1600.AWGN.1.png",
        folders=("CSIQ",),
        label_files=("csiq.DMOS.xlsx", "csiq.beta.xlsx", "csiq_label.txt"),
        image_folders=("dst_imgs", "awgn"),
        downloads=(Download(f"{_CSIQ}/csiq.DMOS.xlsx"), Download(f"{_CSIQ}/dst_imgs.zip", "dst_imgs")),
    ),
    "bid": DatasetFacts(
        title="BID",
        size=586,
        scale="MOS, 0 to 5",
        terms=_UNCHECKED_TERMS,
        source="https://github.com/zwx8981/UNIQUE",
        credit="Ciancio, Targino da Costa, da Silva, Said, Samadani and Obrador",
        citation="A. Ciancio et al., No-reference blur assessment of digital pictures based on multifeature "
        "classifiers, IEEE Transactions on Image Processing 20(1), 2011",
        layout="DatabaseGrades.xls and ImageDatabase/DatabaseImage0001.JPG",
        folders=("BID",),
        label_files=("DatabaseGrades.xls", "ImageDatabase/DatabaseGrades.xls", "splits2/DatabaseGrades.xls"),
        image_folders=("ImageDatabase",),
    ),
    "clive": DatasetFacts(
        title="LIVE Challenge (CLIVE)",
        size=1162,
        scale="MOS, 0 to 100",
        terms=_LIVE_TERMS,
        source="https://live.ece.utexas.edu/research/ChallengeDB/index.html",
        credit="Ghadiyaram and Bovik; LIVE, The University of Texas at Austin",
        citation="D. Ghadiyaram and A. C. Bovik, Massive online crowdsourced study of subjective and objective "
        "picture quality, IEEE Transactions on Image Processing 25(1), 2016",
        layout="Data/All{Images,MOS,StdDev}_release.mat and Images/3.bmp",
        folders=("ChallengeDB_release", "CLIVE", "LIVEC"),
        label_files=("Data/AllMOS_release.mat",),
        image_folders=("Images",),
    ),
    "koniq10k": DatasetFacts(
        title="KonIQ-10k",
        size=10073,
        scale="MOS, 1 to 5",
        terms=_UNCHECKED_TERMS,
        source=f"{_KONSTANZ}/koniq10k_1024x768.zip",
        credit="Hosu, Lin, Sziranyi and Saupe",
        citation="V. Hosu, H. Lin, T. Sziranyi and D. Saupe, KonIQ-10k: an ecologically valid database for deep "
        "learning of blind image quality assessment, IEEE Transactions on Image Processing 29, 2020",
        layout="koniq10k_scores_and_distributions.csv and 1024x768/10004473376.jpg",
        folders=("koniq-10k",),
        label_files=(
            "koniq10k_scores_and_distributions.csv",
            "koniq10k_scores_and_distributions/koniq10k_scores_and_distributions.csv",
            "koniq10k_distributions_sets.csv",
        ),
        image_folders=("1024x768", "koniq10k_1024x768/1024x768", "512x384", "koniq10k_512x384/512x384"),
        downloads=(
            Download(f"{_KONSTANZ}/koniq10k_scores_and_distributions.zip"),
            Download(KONIQ_SPLIT_URL),
            Download(f"{_KONSTANZ}/koniq10k_1024x768.zip", "1024x768"),
        ),
    ),
    "kadid10k": DatasetFacts(
        title="KADID-10k",
        size=10125,
        scale="DMOS, 1 to 5, higher is better",
        terms=_UNCHECKED_TERMS,
        source=f"{_KONSTANZ}/kadid10k.zip",
        credit="Lin, Hosu and Saupe",
        citation="H. Lin, V. Hosu and D. Saupe, KADID-10k: a large-scale artificially distorted IQA database, "
        "International Conference on Quality of Multimedia Experience, 2019",
        layout="dmos.csv and images/I01_01_01.png",
        folders=("kadid10k",),
        label_files=("dmos.csv",),
        image_folders=("images",),
        downloads=(Download(f"{_KONSTANZ}/kadid10k.zip"),),
    ),
    "biq2021": DatasetFacts(
        title="BIQ2021",
        size=12000,
        scale="MOS, 0 to 1",
        terms="its authors state no licence",
        source="https://github.com/nisarahmedrana/BIQ2021",
        credit="Ahmed and Asif",
        citation="N. Ahmed and S. Asif, BIQ2021: a large-scale blind image quality assessment database, "
        "Journal of Electronic Imaging 31(5), 2022",
        layout="'Train (Images and MOS).csv', 'Test (Images and MOS).csv' and 'Images/ss01 (1).jpg'",
        folders=("BIQ2021",),
        label_files=("Train (Images and MOS).csv",),
        image_folders=("Images",),
        default_protocol="official",
    ),
    "agiqa3k": DatasetFacts(
        title="AGIQA-3K",
        size=2982,
        scale="MOS of quality, 0 to 5",
        terms="MIT",
        source="https://github.com/lcysyzxdxc/AGIQA-3k-Database",
        credit="Li et al.",
        citation="C. Li et al., AGIQA-3K: an open database for AI-generated image quality assessment, "
        "IEEE Transactions on Circuits and Systems for Video Technology, 2023",
        layout="data.csv and images/AttnGAN_normal_000.jpg",
        folders=("AGIQA-3K",),
        label_files=("data.csv",),
        image_folders=("images", "AGIQA-3K"),
    ),
    "tid2013": DatasetFacts(
        title="TID2013",
        size=3000,
        scale="MOS, 0 to 9",
        terms=_UNCHECKED_TERMS,
        source="https://www.ponomarenko.info/tid2013/tid2013.rar",
        credit="Ponomarenko et al.",
        citation="N. Ponomarenko et al., Image database TID2013: peculiarities, results and perspectives, "
        "Signal Processing: Image Communication 30, 2015",
        layout="mos_with_names.txt and distorted_images/i01_01_1.bmp",
        folders=("tid2013",),
        label_files=("mos_with_names.txt",),
        image_folders=("distorted_images",),
        downloads=(Download("https://www.ponomarenko.info/tid2013/tid2013.rar"),),
    ),
    "spaq": DatasetFacts(
        title="SPAQ",
        size=11125,
        scale="MOS, 0 to 100",
        terms=_UNCHECKED_TERMS,
        source="https://github.com/h4nwei/SPAQ",
        credit="Fang, Zhu, Zeng, Ma and Wang",
        citation="Y. Fang, H. Zhu, Y. Zeng, K. Ma and Z. Wang, Perceptual quality assessment of smartphone "
        "photography, IEEE Conference on Computer Vision and Pattern Recognition, 2020",
        layout="'Annotations/MOS and Image attribute scores.xlsx' and TestImage/00001.jpg",
        folders=("SPAQ",),
        label_files=("Annotations/MOS and Image attribute scores.xlsx", "MOS and Image attribute scores.xlsx"),
        image_folders=("TestImage",),
    ),
    "pipal": DatasetFacts(
        title="PIPAL (training set)",
        size=23200,
        scale="Elo, 900 to 1850",
        terms=_UNCHECKED_TERMS,
        source="https://www.jasongt.com/projectpages/pipal.html",
        credit="Gu, Cai, Chen, Ye, Ren and Dong",
        citation="J. Gu et al., PIPAL: a large-scale image quality assessment dataset for perceptual image "
        "restoration, European Conference on Computer Vision, 2020",
        layout="Train_Label/A0001.txt and Distortion_1/A0001_00_00.bmp",
        folders=("PIPAL",),
        label_files=("Train_Label",),
        image_folders=("Distortion_1", "Distortion_2", "Distortion_3", "Distortion_4", "Dist_Imgs"),
    ),
}
