"""The elements: symbol, name, commonest isotope and its rms charge radius.

Radii in fm are from I. Angeli and K. P. Marinova, At. Data Nucl. Data Tables 99, 69 (2013).
An element with no stable isotope has a long-lived one; a dash means that no radius is tabulated here.
"""

from typing import NamedTuple

_TABLE = """
H hydrogen 1 0.8783; He helium 4 1.6755; Li lithium 7 2.4440; Be beryllium 9 2.5190; B boron 11 2.4060;
C carbon 12 2.4702; N nitrogen 14 2.5582; O oxygen 16 2.6991; F fluorine 19 2.8976; Ne neon 20 3.0055;
Na sodium 23 2.9936; Mg magnesium 24 3.0570; Al aluminium 27 3.0610; Si silicon 28 3.1224;
P phosphorus 31 3.1889; S sulfur 32 3.2611; Cl chlorine 35 3.3654; Ar argon 40 3.4274; K potassium 39 3.4349;
Ca calcium 40 3.4776; Sc scandium 45 3.5459; Ti titanium 48 3.5921; V vanadium 51 3.6002;
Cr chromium 52 3.6452; Mn manganese 55 3.7057; Fe iron 56 3.7377; Co cobalt 59 3.7875; Ni nickel 58 3.7757;
Cu copper 63 3.8823; Zn zinc 64 3.9283; Ga gallium 69 3.9973; Ge germanium 74 4.0742; As arsenic 75 4.0968;
Se selenium 80 4.1400; Br bromine 79 4.1629; Kr krypton 84 4.1884; Rb rubidium 85 4.2036;
Sr strontium 88 4.2240; Y yttrium 89 4.2430; Zr zirconium 90 4.2694; Nb niobium 93 4.3240;
Mo molybdenum 98 4.4091; Tc technetium 98 -; Ru ruthenium 102 4.4809; Rh rhodium 103 4.4945;
Pd palladium 106 4.5318; Ag silver 107 4.5454; Cd cadmium 114 4.6087; In indium 115 4.6156; Sn tin 120 4.6519;
Sb antimony 121 4.6802; Te tellurium 130 4.7423; I iodine 127 4.7500; Xe xenon 132 4.7859;
Cs caesium 133 4.8041; Ba barium 138 4.8378; La lanthanum 139 4.8550; Ce cerium 140 4.8771;
Pr praseodymium 141 4.8919; Nd neodymium 142 4.9123; Pm promethium 145 -; Sm samarium 152 5.0819;
Eu europium 153 5.1115; Gd gadolinium 158 5.1569; Tb terbium 159 5.0600; Dy dysprosium 164 5.2218;
Ho holmium 165 5.2022; Er erbium 166 5.2516; Tm thulium 169 5.2256; Yb ytterbium 174 5.3108;
Lu lutetium 175 5.3700; Hf hafnium 180 5.3470; Ta tantalum 181 5.3507; W tungsten 184 5.3658;
Re rhenium 187 5.3698; Os osmium 192 5.4126; Ir iridium 193 5.4032; Pt platinum 195 5.4270; Au gold 197 5.4371;
Hg mercury 202 5.4648; Tl thallium 205 5.4759; Pb lead 208 5.5012; Bi bismuth 209 5.5211;
Po polonium 209 5.5628; At astatine 210 -; Rn radon 222 5.6915; Fr francium 223 5.6951; Ra radium 226 5.7211;
Ac actinium 227 -; Th thorium 232 5.7848; Pa protactinium 231 -; U uranium 238 5.8571; Np neptunium 237 -;
Pu plutonium 244 5.8948; Am americium 243 5.9048; Cm curium 247 -; Bk berkelium 247 -; Cf californium 251 -;
Es einsteinium 252 -; Fm fermium 257 -; Md mendelevium 258 -; No nobelium 259 -; Lr lawrencium 266 -;
Rf rutherfordium 267 -; Db dubnium 268 -; Sg seaborgium 269 -; Bh bohrium 270 -; Hs hassium 269 -;
Mt meitnerium 278 -; Ds darmstadtium 281 -; Rg roentgenium 282 -; Cn copernicium 285 -; Nh nihonium 286 -;
Fl flerovium 289 -; Mc moscovium 290 -; Lv livermorium 293 -; Ts tennessine 294 -; Og oganesson 294 -;
Uue ununennium 299 -; Ubn unbinilium 302 -
"""
# The A^(1/3) law fails for the lightest nuclei.
_LIGHT_ISOTOPES = {(1, 2): 2.1421, (1, 3): 1.7591, (2, 3): 1.9661, (3, 6): 2.5890, (5, 10): 2.4277}


class Element(NamedTuple):
    symbol: str
    name: str
    mass_number: int
    rms_fm: float


def _systematic_radius(mass_number: int) -> float:
    """W. R. Johnson and G. Soff, At. Data Nucl. Data Tables 33, 405 (1985)."""
    return 0.836 * mass_number ** (1 / 3) + 0.570


def _element(symbol: str, name: str, mass_number: str, rms: str) -> Element:
    radius = _systematic_radius(int(mass_number)) if rms == "-" else float(rms)
    return Element(symbol, name, int(mass_number), radius)


ELEMENTS = {Z: _element(*entry.split()) for Z, entry in enumerate(_TABLE.split(";"), start=1)}


def rms_radius_fm(Z: int, mass_number: int) -> float:
    """The element's tabulated radius, carried to another isotope by the systematic trend."""
    element = ELEMENTS[Z]
    shift = _systematic_radius(mass_number) - _systematic_radius(element.mass_number)
    return _LIGHT_ISOTOPES.get((Z, mass_number), round(element.rms_fm + shift, 4))
