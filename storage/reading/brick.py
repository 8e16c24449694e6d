"""Which of Brick's classes count as one of the five that configs/brick.rules names.

A class counts if any release of the ontology from 1.1 to 1.5 makes it an equivalent, an alias or a
subclass of that one, directly or through other classes.
"""

import re

_BRICK = {
    "AHU": """
        Air_Handler_Unit Air_Handling_Unit DDAHU DOAS Dedicated_Outdoor_Air_System_Unit
        Dual_Duct_Air_Handling_Unit MAU Makeup_Air_Unit PAU Pre-Cooling_Air_Unit RTU Rooftop_Unit
    """,
    "FCU": """
        Cassette_Fan_Coil_Unit Duct_Fan_Coil_Unit Fan_Coil_Unit Floor_Fan_Coil_Unit
        Horizontal_Fan_Coil_Unit Wall_Fan_Coil_Unit
    """,
    "Floor": "Basement Parking_Level Rooftop Storey",
    "Room": """
        Ablutions_Room Battery_Room Break_Room Breakroom Broadcast_Room Cold_Box Concession
        Conference_Room Control_Room Copy_Room Cubicle Detention_Room Distribution_Frame
        Electrical_Room Enclosed_Office Environment_Box Equipment_Room Exercise_Room First_Aid_Room
        Food_Service_Room Freezer Generator_Room Hazardous_Materials_Storage Hospitality_Box Hot_Box
        IDF Janitor_Room Laboratory Library Loading_Dock MDF Mail_Room Massage_Room Mechanical_Room
        Media_Production_Room Media_Room Medical_Room Office Office_Kitchen Open_Office
        Plumbing_Room Prayer_Room Private_Office Pump_Room Reception Rest_Room Restroom Retail_Room
        Security_Service_Room Server_Room Service_Room Shared_Office Shower Sports_Service_Room
        Storage_Room Studio Switch_Room TETRA_Room Team_Room Telecom_Room Transformer_Room Wardrobe
        Waste_Storage Workshop
    """,
    "VAV": "RVAV Variable_Air_Volume_Box Variable_Air_Volume_Box_With_Reheat",
}
# Brick has deprecated its own floors and rooms in favour of RealEstateCore's. Atriums, stairwells
# and shafts are left out, because they rightly belong to several floors.
_REAL_ESTATE_CORE = {
    "Floor": "BasementLevel Level MezzanineLevel RoofLevel",
    "Room": """
        AdmittingRoom Auditorium BackOffice BarRoom Bathroom Bedroom BicycleGarage Cabinet CableRoom
        CafeteriaRoom Cinema Classroom CleaningRoom ClimateControlRoom CloakRoom ConferenceRoom
        ConversationRoom CookingRoom CopyingRoom DataServerRoom DiningRoom DisabledToilet
        DishingRoom DressingRoom EducationalRoom ElectricityRoom ElevatorRoom Entrance ExerciseRoom
        ExhibitionRoom FittingRoom FoodHandlingRoom Garage GroupRoom Hallway HealthcareRoom
        Kitchenette Laboratory LaboratoryDry LaboratoryWet LaundryRoom Library LivingRoom
        LoadingReceivingRoom Lobby LockerRoom Lounge MailRoom MainEntrance MeditationRoom Morgue
        MothersRoom MultiPurposeRoom NeonatalNursingRoom Office OfficeLandscape OfficeRoom
        OperatingRoom OutpatientServicesRoom Pantry PersonalHygiene PharmacyRoom PhoneBooth
        RadiologyRoom Reception RecordingRoom RecreationalRoom RestingRoom RetailRoom Sauna
        SecurityRoom ServiceEntrance Shelter ShelterGasLock ShelterRoom ShowerRoom SmallStudyRoom
        SprinklerRoom StaffRoom Storage TeamRoom TelecommunicationRoom Theater TherapyRoom Toilet
        TreatmentRoom TreatmentWaitingRoom UtilitiesRoom WasteManagementRoom Workshop
    """,
}


def _by_class(families: dict[str, str]) -> dict[str, str]:
    return {name: label for label, names in families.items() for name in names.split()}


# Up to release 1.1, Brick's namespace had the number of the release in it.
_VOCABULARIES = (
    (re.compile(r"https?://brickschema\.org/schema/([\d.]+/)?Brick"), _by_class(_BRICK)),
    (re.compile(r"https?://w3id\.org/rec"), _by_class(_REAL_ESTATE_CORE)),
)


def common_label(class_iri: str) -> str | None:
    """Return the label that a member of this class gets beside the class's own name, if any."""
    namespace, _, name = class_iri.partition("#")
    for pattern, labels in _VOCABULARIES:
        if name in labels and pattern.fullmatch(namespace):
            return labels[name]
    return None
