"""The words of tagging in Spanish, French and Japanese, and in English by other names."""

import re
from functools import lru_cache

from tagbayes.data.tables.counts import heading_words

_METRES = "metre metres meter meters metro metros".split()
CM_PER_UNIT = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54, "ft": 30.48}
#: Each word for a unit of length, and its symbol.
UNITS = {unit: unit for unit in CM_PER_UNIT} | dict.fromkeys(_METRES, "m")
UNITS |= dict.fromkeys(
    "ins inch inches pulgada pulgadas pulg plg pouce pouces po インチ".split(), "in"
)
UNITS |= {prefix + w: f"{prefix[0]}m" for prefix in ("mili", "milli", "centi") for w in _METRES}
UNITS |= {"feet": "ft", "cms": "cm", "ミリ": "mm", "ミリメートル": "mm"}
UNITS |= {"センチ": "cm", "センチメートル": "cm"}
UNIT = "|".join(sorted(UNITS, key=len, reverse=True))

# For each English word, patterns of the words that mean it, in lower case and without accents.
_GLOSSARY = {
    "rereleased": "re released?|released? (?:alive|again)|catch (?:and )?released?|c r|let go"
    "|put back|thrown back|reliberad[oa]s?|devuelt[oa]s? al (?:mar|agua)|再放流",
    "release": "releasing|liberation|liberacion|suelta|lacher|relacher|relachement|relachage"
    "|remise a l eau|deploy(?:ed|ment)?|stocking|放流|リリース",
    "released": "liberad[oa]s?|soltad[oa]s?|(?:re)?lachee?s?|liberee?s?|remise?s? a l eau|stocked",
    "tagging": "marcaje|marcacion|marquage|etiquetado|pose|banding|標識放流|標識装着|装着",
    "tagged": "marcad[oa]s?|marquees?|banded",
    "tag": "marca|marque|etiqueta|etiquette|(?:pit|floy|dart) tag|pit|標識|タグ",
    "tags": "marcas|marques|etiquetas|etiquettes|標識数|標識本数",
    "recapture": "recaptura|recuperacion|recuperation|reprise|retorno|retour|devolucion|ret|recov"
    "|再捕獲?|再採捕|回収",
    "recaptured": "recapturad[oa]s?|recuperad[oa]s?|recapturee|recuperee?s?|repris|recapped",
    "recaptures": "recapturas|recuperaciones|recapturees|retours",
    "catch": "caught|captured?|captura|capturad[oa]|capturee|peche|pesca|encounter|漁獲|採捕|捕獲",
    "harvest": "harvested|killed|kill|landed|landing",
    "date": "fecha|dt|datetime|年?月日|日付|日時",
    "year": "ano|anio|annee|年度?",
    "quarter": "trimestre|四半期",
    "month": "mes|mois|月",
    "day": "dia|jour|日",
    "age": "edad|年齢",
    "liberty": "large|libertad|liberte|elapsed|transcurrid[oa]s|ecoules|経過|再捕までの?",
    "years": "anos|annees|ans|年数",
    "months": "meses|月数",
    "days": "dias|jours|日数",
    "fl": "lf|lh|longitud (?:a la )?(?:furcal|horquilla)|longueur (?:a la )?fourche|尾叉長",
    "tl": "lt|longitud total|longueur totale|全長",
    "length": "talla|longitud|largo|longueur|taille|lgth|lg|(?:標準|被鱗)?体長|サイズ",
    "species": "especies?|especes?|common name|scientific name|魚種名?|種名",
    "latitude": "latitud|緯度",
    "longitude": "経度",
    "region": "zona|zone|海域|海区|地域",
    "group": "grupo|groupe|群",
    "fleet": "flota|flottille|flotte|pesqueria|pecherie|漁業種類",
    "gear": "arte(?: de pesca)?|aparejo|engin(?: de peche)?|漁法|漁具",
    "program": "programme|programa|prog|proyecto|projet|プログラム|プロジェクト|事業",
    "study": "estudio|etude|campaign|campana|campagne|experiment|調査",
    "number": "numero|nro|nr|nb|nbre?|nombre|番号",
    "count": "cantidad|effectifs?|quantite|尾数|個体数|匹数|数",
    "fish": "peces|pez|poissons?|individu(?:al|o)?s?|ejemplares|魚",
    "unit": "unidad(?:es)?|unites?|単位",
    "colour": "color|couleur|色",
    "type": "tipo|種類|種別|区分",
    "name": "nom|title|名称?",
    "initial": "inicial|initiale",
    "code": "codigo|コード",
    "fate": "disposition|disp|outcome|destino|devenir|sort|処理|処置",
    "status": "condition|estado|condicion|etat|statut|状態",
    "alive": "live|viv[oa]s?|vivante?s?|生存",
    "dead": "died|mortality|sacrificed|muert[oa]s?|morte?s?|死亡|斃死",
    "kept": "keep|retained|retenid[oa]s?|conservee?s?|gardee?s?|sold|持ち帰り|水揚げ?",
    "site": "location|locality|place|station|lake|river|waterbody|sitio|lugar|localidad|lieu"
    "|lago|lac|rio|riviere|embalse|bahia|baie|estacion|bay|creek|reservoir|場所|地点|河川",
    "": "at|of|on|the|when|de|del|la|el|al|en|du|des|le|d|l|au|a(?= (?:l|la|rec|rel))|時|の",
}
_JAPANESE = "[\u3040-\u30ff\u4e00-\u9fff]"


def _pattern() -> re.Pattern[str]:
    """Join the glossary, with Latin words whole and Japanese ones wherever they stand."""
    split = r"\|(?![^(]*\))"
    entries = [(k, p) for k, ps in enumerate(_GLOSSARY.values()) for p in re.split(split, ps)]
    entries.sort(key=lambda entry: -len(entry[1]))
    return re.compile(
        "|".join(
            f"(?P<w{k}_{n}>{p if re.search(_JAPANESE, p) else f'(?<![a-z]){p}(?![a-z])'})"
            for n, (k, p) in enumerate(entries)
        )
    )


_PATTERN = _pattern()


@lru_cache(4096)
def english_words(text: str) -> tuple[str, ...]:
    """Return the words of a heading or label, in the English of the vocabulary of headings."""
    meanings = list(_GLOSSARY)

    def meaning(match: re.Match[str]) -> str:
        return f" {meanings[int(str(match.lastgroup)[1:].partition('_')[0])]} "

    # Only its accent tells the French for "tagged" from that for "tag".
    text = re.sub("(?i)marqu(\u00e9|e\u0301)e?s?", "tagged", text)
    return tuple(_PATTERN.sub(meaning, heading_words(text)).split())


def split_words(heading: str) -> tuple[list[str], str | None]:
    """Return a heading's words without any unit of length, and the symbol of that unit."""
    text = heading_words(re.sub("[\"\u2033\u201d]|''", " in ", heading))
    text = re.sub(f"(?<={_JAPANESE})(?=[a-z]|ミリ|センチ|インチ)", " ", text)
    lengths = "length|len|size|talla|longitud|longueur|taille|[fts]l|l[fth]"
    words = re.sub(rf"({lengths})([mc]m|inch(?:es)?|(?<!sl)in)\b", r"\1 \2", text).split()
    units = [w for k, w in enumerate(words) if w in UNITS and (k or w not in ("in", "m"))]
    rest = [word for word in words if word not in units]
    return rest or words, UNITS[units[-1]] if units else None
