"""The words by which the columns of a log are known. `controller.files.words` has the notation."""

from controller.files.words import vocabulary

# What a log is about
CHARGING = vocabulary(
    r"(?<!dis)(?<!state\sof\s)(?<!stateof)charg(?!e~level) session rfid wallbox evse transaction "
    r"(?<!ent)lade(?!stand|zustand) ladung ladning lading ladd laad oplad lataus ricarica "
    r"(?<!des)carga carrega ladowan nabij plug connect(ed|ion)"
)
DRIVING = vocabulary(
    r"trip driv(e\b|en|ing|etime) travel journey fahrt fahrzeit gefahren trajet viaggio viaje "
    "korsel kjoretur kortid speed geschwindigkeit snelheid hastig",
    "rit resa reise tur",
)

# Times
CABLE_IN = vocabulary(
    r"(?<!un)plug(ged)?~in (?<!dis)(?<!de)connect(?!or) (ein|an)gesteckt (ein|an)stecken verbunden "
    r"tilkobl tilslut (?<!fran)anslut inkoppl aangesloten ingeplugd (?<!de)branche "
    r"(?<!de)connexion (?<!des)conect (?<!s)collega",
    "plugged(?!~out)",
)
CABLE_OUT = vocabulary(
    "plug(ged)?~out unplug disconnect (aus|ab)gesteckt (aus|ab)stecken getrennt frakobl frankoppl "
    "urkoppl losgekoppeld ontkoppeld uitgeplugd debranche deconnexion desconect scollega"
)
ARRIVAL = vocabulary("arriv ankunft ankomst aankomst llegada chegada saapum przyjazd prijezd")
DEPARTURE = vocabulary("depart abfahrt afgang avgang avresa vertrek partenza salida lahto odjazd")
CREATED = vocabulary(
    "creat erst[ae]llt opp?rettet skapad aangemaakt luotu vytvoren utworz sukurt izveidot "
    "stvoren ustvarjen elindit",
    "cree",
)
DURATION = vocabulary(
    "durat dauer duur duree durac varighe kesto trvani trajanje trwania trukme ilgums idotartam "
    "elapsed",
    "minutes",
)
WHOLE_TIME = vocabulary("total gesamt totaal connect plug session")
PART_OF_TIME = vocabulary("idle park standing standzeit pause aktiv active stromfluss remaining")

# Amounts
DISTANCE = vocabulary(
    "distan strecke entfernung afstand avstand strack straekning strekning matka dystans "
    "vzdalenost kilomet percors recorrid",
    "(trip|driven)?(km|kms|miles) mi length l(a|ae|e)ngde?",
)
ODOMETER = vocabulary(
    "odo(met|\\b) mileage (kilometer|km)~stand kilometertal [kq]u?ilometra chilometragg tacho "
    "matarstall przebieg ajokilomet"
)
ENERGY = vocabulary(
    "energ enerj kwh consum consomm verbrauch verbruik forbru kulutus zuzycie lademenge strommenge",
    "wh mwh charged geladene? added delivered used ladet laddat",
)
METER = vocabulary(
    r"(?<!kilo)(?<!odo)meter(?!ed) z(a|ae)hler maler matare mittari compteur contatore contador "
    "contor "
    "licznik meric merani register reading lifetime"
)
READING = vocabulary("", "(begin|eind|start|end|slutt?)~stand")  # of an odometer or a meter
# Numbers that resemble a distance or an energy, but are not what the trip or the session took.
NOT_AN_AMOUNT = vocabulary(
    "range reichweite r(a|ae|e)[ck]kevidd rackvidd autonomi actieradius bereik speed "
    "geschwindigkeit cost kost price preis pris prij prix prezzo precio tarif € £ [$] "
    r"(power|leistung)(?!.*wh\b) capacit kapazit remaining level percent anteil fuel kraftstoff "
    "litre liter autopilot temperat",
    "temp ct cent soc co kw id kmh mph max min eur gbp usd nok sek dkk chf",
)
RATE = vocabulary("average durchschnitt efficien effizienz", "per pro avg mean")
SOLAR = vocabulary("solar sonne green eco boost", "pv sol zon")
RETURNED = vocabulary("regen rekuper recuper discharg entladen export")
GRID = vocabulary("grid drawn wall netz import")
TOTAL = vocabulary("total gesamt totaal")
DELIVERED = vocabulary("charged geladen delivered", "charge")
USED = vocabulary("used consum consomm verbrauch verbruik forbru")
ADDED = vocabulary("added batter akku")  # measured in the car, so after the charger's losses

# Columns whose values may show that the rows are not all of one car at one home
WHOSE = vocabulary("", "vehicle vin car user username fahrzeug voertuig vehicule kjoretoy fordon")
WHERE = vocabulary("", "location geofence standort ladeort")

# Keys of columns that say what another column holds
UNIT = "(distance|energy)?(units?|uom|einheit)(ofmeasure(ment)?)?"
EVENT_TYPE = "(event|entry|activity)?(type|kind)|event|activity|ereignis|typ|art"
