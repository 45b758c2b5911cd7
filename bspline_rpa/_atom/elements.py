"""The elements, and the published data that ship as text beside this module. Each such file names its source."""

import functools
from importlib import resources
from typing import NamedTuple

# Symbol, name and commonest isotope. An element with no stable isotope has a long-lived one.
_TABLE = """
H hydrogen 1; He helium 4; Li lithium 7; Be beryllium 9; B boron 11; C carbon 12; N nitrogen 14; O oxygen 16;
F fluorine 19; Ne neon 20; Na sodium 23; Mg magnesium 24; Al aluminium 27; Si silicon 28; P phosphorus 31;
S sulfur 32; Cl chlorine 35; Ar argon 40; K potassium 39; Ca calcium 40; Sc scandium 45; Ti titanium 48;
V vanadium 51; Cr chromium 52; Mn manganese 55; Fe iron 56; Co cobalt 59; Ni nickel 58; Cu copper 63; Zn zinc 64;
Ga gallium 69; Ge germanium 74; As arsenic 75; Se selenium 80; Br bromine 79; Kr krypton 84; Rb rubidium 85;
Sr strontium 88; Y yttrium 89; Zr zirconium 90; Nb niobium 93; Mo molybdenum 98; Tc technetium 98; Ru ruthenium 102;
Rh rhodium 103; Pd palladium 106; Ag silver 107; Cd cadmium 114; In indium 115; Sn tin 120; Sb antimony 121;
Te tellurium 130; I iodine 127; Xe xenon 132; Cs caesium 133; Ba barium 138; La lanthanum 139; Ce cerium 140;
Pr praseodymium 141; Nd neodymium 142; Pm promethium 145; Sm samarium 152; Eu europium 153; Gd gadolinium 158;
Tb terbium 159; Dy dysprosium 164; Ho holmium 165; Er erbium 166; Tm thulium 169; Yb ytterbium 174; Lu lutetium 175;
Hf hafnium 180; Ta tantalum 181; W tungsten 184; Re rhenium 187; Os osmium 192; Ir iridium 193; Pt platinum 195;
Au gold 197; Hg mercury 202; Tl thallium 205; Pb lead 208; Bi bismuth 209; Po polonium 209; At astatine 210;
Rn radon 222; Fr francium 223; Ra radium 226; Ac actinium 227; Th thorium 232; Pa protactinium 231; U uranium 238;
Np neptunium 237; Pu plutonium 244; Am americium 243; Cm curium 247; Bk berkelium 247; Cf californium 251;
Es einsteinium 252; Fm fermium 257; Md mendelevium 258; No nobelium 259; Lr lawrencium 266; Rf rutherfordium 267;
Db dubnium 268; Sg seaborgium 269; Bh bohrium 270; Hs hassium 269; Mt meitnerium 278; Ds darmstadtium 281;
Rg roentgenium 282; Cn copernicium 285; Nh nihonium 286; Fl flerovium 289; Mc moscovium 290; Lv livermorium 293;
Ts tennessine 294; Og oganesson 294; Uue ununennium 299; Ubn unbinilium 302
"""


class Element(NamedTuple):
    symbol: str
    name: str
    mass_number: int

    @property
    def rms_fm(self) -> float:
        return radius_of(self.symbol, self.mass_number).rms_fm


ELEMENTS = {
    Z: Element(symbol, name, int(mass_number))
    for Z, (symbol, name, mass_number) in enumerate(map(str.split, _TABLE.split(";")), start=1)
}


class Radius(NamedTuple):
    rms_fm: float
    estimated: bool


def _empirical_radius(mass_number: int) -> float:
    """In fm (Johnson and Soff, At. Data Nucl. Data Tables 33, 405 (1985); recalled)."""
    return 0.836 * mass_number ** (1 / 3) + 0.570


def radius_of(symbol: str, mass_number: int) -> Radius:
    """The published rms charge radius, or else the empirical one, shifted to fit the nearest isotope that has one."""
    published = tabulated("radii", symbol)
    if mass_number in published:
        return Radius(float(published[mass_number]), False)
    nearest = min(published, key=lambda other: abs(other - mass_number), default=None)
    offset = 0.0 if nearest is None else float(published[nearest]) - _empirical_radius(nearest)
    return Radius(round(_empirical_radius(mass_number) + offset, 4), True)


def data_lines(table: str) -> list[str]:
    return resources.files(__package__).joinpath(f"{table}.txt").read_text(encoding="ascii").splitlines()


@functools.cache
def tabulated(table: str, symbol: str) -> dict[int, str]:
    """What lines such as "Ca 40:3.4776 48:3.4771" hold for one element, by the number before each colon."""
    lines = (line for line in data_lines(table) if line.startswith(f"{symbol} "))
    pairs = (word.split(":") for line in lines for word in line.split()[1:])
    return {int(number): value for number, value in pairs}
