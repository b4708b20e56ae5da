"""The words that mark an identifier, or rule one out, in a column's name, its label or its values."""

_OF_A_PERSON = r"first|last|full|given|middle|family|maiden|nick|user|contact|resp\w*|person|patient|child|head|[fl]"

NAMED = {
    "names": rf"\b({_OF_A_PERSON})( s)? ?name|^(names?|nom|nome|nombre|naam)\d?$|surname|forename|(vor|nach)name|"
    r"prenom|apellido|cognome|\bname of (the )?(respondent|person|patient|child|head|spouse|mother|father)",
    "e-mail addresses": r"\be ?mail|courriel|correo",
    "telephone numbers": r"phone|\btel\b|telef|\bmobile?\b|\bcell ?(no|num)|\bfax\b|whatsapp|celular",
    "id numbers": r"\b(ssn|nin|nino|nid|dni|nif|cpf|curp|bsn|pesel|iban|mrn|aadhaa?r)\b|social security (no|num)|"
    r"passport|national (id|insurance)|personnummer|licen[cs]e (no|num|plate)|\bid ?card|"
    r"\b(tax|account|card|nhs|medicare|medical record|insurance) (id|no|num\w*)\b",
    "addresses": r"\baddr|adress|street|strasse|anschrift|direccion|domicilio|endereco|indirizzo",
    "coordinates": r"latitud|longitude?\b|\b(lat|lon|lng|long)(num)?\b|\bgps|coord|easting|northing|\butm",
    "dates of birth": r"birth|\bdob\b|\bborn\b|\bb ?(date|day)|geburt|geboorte|naissance|nacimiento|nasci",
}
"""What a name or label holds, for each kind of identifier. The values must bear it out."""

SOMEONES_NUMBER = r"(phone|mobile|passport|security|insurance|account|card) (no|nr|numbers?)\b"
"""A label that holds this is no amount's, whatever else it says: "Daytime phone number"."""

LIST_OF_THINGS = (
    r"\b(city|town|village|municipal\w*|commune|ward|area|place|nation\w*|citizen\w*|language|religion|ethnic\w*|tribe|"
    r"crop|product|item|food|drug|medic\w*|brand|make|model|species|cause|diagnosis|category|sector|subject|field)\b"
)
"""Names and labels of long lists of categories, besides the usual classifications."""

# Common given and family names of the larger languages, in lower case without accents. Names that are also
# everyday words (Mark, White) or well-known places (Georgia, Washington) are left out.
_GIVEN = """
aaron abdul abdullah abigail adam adriana agnieszka ahmad ahmed aisha akira alan albert alberto alejandro aleksandr
alessandro alex alexander alexandra alexei ali alice alicia amanda amelia amina amir amit amy ana anders andre andrea
andreas andrew andrzej angela anil anita anja ann anna anne anthony antoine antonio arjun ashley astrid ava ayse barbara
beatriz ben benjamin betty bjorn bob brenda brian bruno budi camila camille carl carla carlos carmen carol caroline
catherine charles chiara chinedu chloe chris christian christina christine christopher claire clara claudia cristina
cynthia daniel daniela dave david deborah deepak dennis diana diego dmitri donald donna dorothy eduardo edward elena
elif elizabeth ella emeka emilia emily emma eric erik erin esther ethan eva eve ewa fatima fatma federico felix fernanda
fernando francesca francesco francisco francois frank gabriel gabriela gary george giovanni giulia giuseppe grace
gregory hana hannah hans harry haruto hassan heidi helen helga henry hiroshi hugo hussein ian ibrahim ines ingrid irina
isabel isabella isabelle ivan jack jacob jacques james jan jane janet jason javier jean jeffrey jennifer jens jessica
joao johan johann john jonas jonathan jorge jose joseph joshua juan judy julia julie julien jurgen justin karen karin
karl katarzyna kate katherine kathleen kelly kenji kenneth kevin khalid kimberly klaus kofi krzysztof kwame lars laura
lauren layla lea leila lena leon liam linda lisa lorenzo louis louise luca lucas lucia lucy luis lukas manuel marco
margaret maria mariam marie marina mario marta martha maryam mary mateo matteo matthew matthias maya megan mehmet mei
melissa mia michael michel michelle miguel mike mohamed mohammad mohammed monica monika muhammad mustafa nadia nancy
natalia nathalie nathan ngozi nicholas nicolas nicole nina noah nora olga oliver olivia omar oscar pablo pamela paolo
patricia patrick paul paula pedro peter petra philippe pierre piotr pooja priya rachel rafael rahul raj rajesh ramesh
raymond rebecca ricardo richard robert roberto ronald rosa ruth ryan sabine sakura sam samantha samuel sandra sanjay
sara sarah scott sebastian sergei sergio sharon silvia simon siti sofia sophia sophie stefan stephanie stephen steven
sunita susan susanne sven svetlana takashi tatiana teresa thomas timothy tom tomasz ursula valentina victor vladimir
walter wei william wolfgang yuki yusuf zainab zeynep zoe
александр алексеи анастасия андрей анна дмитрии екатерина елена иван ирина мария михаил наталья ольга сергеи татьяна
محمد احمد علي فاطمة عمر خالد مريم حسن سارة يوسف
"""
_FAMILY = """
adams adeyemi allen almeida alvarez andersen anderson andersson bailey bauer becker bennett bernard bianchi campbell
carter castro chen choi clark cohen collins costa cruz das davies davis demir diallo diaz dubois dupont durand edwards
esposito evans fernandez ferrari ferreira fischer flores garcia gomez gonzalez gupta hansen harris hernandez hoffmann
huang hughes ito ivanov jansen jensen jimenez johansson johnson jones kaya khan kim kobayashi koch kowalski kumar larsen
laurent lee lefebvre leroy lewis li lin liu lopez martin martinez mensah meyer miller mitchell moore morales moreau
moreno morris mueller muller murphy mwangi nakamura nelson nguyen nielsen novak nowak okafor oliveira olsen ortiz parker
patel pereira perez petrov pham phillips popov rahman ramirez reyes richter rivera roberts robinson rodrigues rodriguez
rogers romano romero rossi ruiz russo sanchez santos sato schmidt schneider schulz sharma silva singh smith souza
stewart sullivan suzuki takahashi tanaka taylor thompson torres tran turner wagner walker wang watanabe weber williams
wilson wong wright wu yamamoto yang yilmaz zhang zhao
иванов иванова кузнецов петров петрова попов смирнов смирнова соколов
王 李 张 刘 陈 杨 黄 赵 吴 周 佐藤 鈴木 高橋 田中 伊藤 渡辺 山本 中村 小林 加藤 김 이 박 최 정
"""
GIVEN_NAMES, FAMILY_NAMES = frozenset(_GIVEN.split()), frozenset(_FAMILY.split())

_PLACES = """
san santa santo sao saint st prince port fort mount lake new north south east west upper lower central united
county city town district province region island islands republic school university college hospital
afghanistan algeria argentina australia austria bangladesh belgium bolivia brazil bulgaria cambodia cameroon canada
chile china colombia congo croatia cuba denmark ecuador egypt england ethiopia finland france germany ghana greece
guatemala haiti honduras hungary india indonesia iran iraq ireland israel italy jamaica japan kenya kong korea lanka
laos lebanon malaysia mexico morocco nepal netherlands nicaragua nigeria norway pakistan peru philippines poland
portugal rica rico romania russia salvador scotland senegal serbia somalia spain sudan sweden switzerland syria taiwan
tanzania thailand tunisia turkey uganda ukraine venezuela vietnam yemen zambia zimbabwe
"""
PLACE_WORDS = frozenset(_PLACES.split())
