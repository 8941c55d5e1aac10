"""The impersonators, by the name of their protocol."""

IMPERSONATORS = {
    "benewake": "emulators.impersonators.benewake:BenewakeImpersonator",
    "ee16": "emulators.impersonators.ee16:Ee16Impersonator",
    "lightware": "emulators.impersonators.lightware:LightwareImpersonator",
    "mavlink": "emulators.impersonators.mavlink:MavlinkImpersonator",
    "pelco-d": "emulators.impersonators.pelco_d:PelcoImpersonator",
    "ptu": "emulators.impersonators.ptu:PtuImpersonator",
    "siyi": "emulators.impersonators.siyi:SiyiImpersonator",
}
