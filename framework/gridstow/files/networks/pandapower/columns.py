"""What becomes of each column of a net. Whatever is not listed as known gives a note.

The names are those of pandapower's own schema, and of SimBench. A column is harmless if `runpp` takes no
notice of it with its default options, and it states no limit and no set point.
"""

from __future__ import annotations

from collections.abc import Mapping

from gridstow.files.networks.known import Known

_LABELS = (
    "name type zone geo std_type subnet substation voltLvl phys_type description equipment substat folder_id "
    "sernum for_name chr_name pf_name pf_converged line_idx section_idx origin_id origin_class "
)
_SHORT_CIRCUIT = (
    "s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max r0x0_min x0x_max x0x_min k rx generator_type lrc_pu "
    "max_ik_ka kappa current_source xdss_pu rdss_ohm power_station_trafo pg_percent power_station_unit "
    "pt_percent endtemp_degree "
)
_ZERO_SEQUENCE = (
    "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km vk0_percent vkr0_percent mag0_percent mag0_rx "
    "si0_hv_partial xn_ohm rn_ohm vector_group vk0_hv_percent vk0_mv_percent vk0_lv_percent vkr0_hv_percent "
    "vkr0_mv_percent vkr0_lv_percent rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu "
)
_HEATING = (
    "alpha temperature_degree_celsius tdpf wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m "
    "air_temperature_degree_celsius reference_temperature_degree_celsius solar_radiation_w_per_sq_m "
    "solar_absorptivity emissivity r_theta_kelvin_per_mw mc_joule_per_m_k "
)
_ANY = _LABELS + _SHORT_CIRCUIT + _ZERO_SEQUENCE
_UNIT = "bus in_service scaling "
# The ranges count only in an optimal flow, for an element that is `controllable`.
_OF_UNIT = _ANY + "sn_mva slack_weight min_p_mw max_p_mw min_q_mvar max_q_mvar "
_Q_CURVE = "id_q_capability_characteristic curve_style "
_FIXED = {"controllable": 0, "reactive_capability_curve": 0}
_BY_PHASE = "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"
_SOURCE = "bus in_service vm_pu max_p_mw min_p_mw "
_TAP = (
    "in_service max_loading_percent pfe_kw i0_percent tap_side tap_neutral tap_min tap_max tap_step_percent "
    "tap_step_degree tap_pos tap_changer_type tap_phase_shifter tap_dependency_table tap_dependent_impedance "
    "oltc autoTap "
)
_OF_TAP = _ANY + "id_characteristic_table tap2_min tap2_max"
_SET_POINTS = {"autoTapSide": "lv", "autoTapSetp": 1, "tap_set_vm_pu": 1}

# Each has a note of its own.
VOLTAGE_DEPENDENCE = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]
COLUMNS: Mapping[str, Known] = {
    "bus": Known("vn_kv in_service min_vm_pu max_vm_pu", _ANY),
    "ext_grid": Known(_SOURCE + "va_degree", _ANY + "sn_mva slack_weight controllable"),
    "gen": Known(
        _SOURCE + "slack p_mw scaling profile min_q_mvar max_q_mvar",
        _ANY + _Q_CURVE + "sn_mva slack_weight controllable vn_kv cos_phi min_vm_pu max_vm_pu",
        _FIXED,
    ),
    "load": Known(_UNIT + "p_mw q_mvar profile " + " ".join(VOLTAGE_DEPENDENCE), _OF_UNIT, _FIXED),
    "sgen": Known(_UNIT + "p_mw q_mvar profile", _OF_UNIT + _Q_CURVE, _FIXED),
    "storage": Known(
        _UNIT + "p_mw q_mvar profile",
        _OF_UNIT + "soc_percent min_e_mwh max_e_mwh efficiency_percent self-discharge_percent_per_day",
        _FIXED,
    ),
    "motor": Known(
        _UNIT + "pn_mech_mw loading_percent cos_phi efficiency_percent profile",
        _ANY + "cos_phi_n efficiency_n_percent vn_kv",
    ),
    "asymmetric_load": Known(_UNIT + _BY_PHASE + " profile", _OF_UNIT + "sn_a_mva sn_b_mva sn_c_mva"),
    "asymmetric_sgen": Known(_UNIT + _BY_PHASE + " profile", _OF_UNIT + "sn_a_mva sn_b_mva sn_c_mva"),
    "ward": Known("bus in_service ps_mw qs_mvar pz_mw qz_mvar profile", _ANY),
    "shunt": Known(
        "bus in_service p_mw q_mvar vn_kv step step_dependency_table",
        _ANY + "max_step id_characteristic_table",
    ),
    "line": Known(
        "from_bus to_bus in_service length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka df "
        "parallel max_loading_percent",
        _ANY + _HEATING,
    ),
    "impedance": Known(
        "from_bus to_bus in_service rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva", _ANY
    ),
    "switch": Known("bus element et closed z_ohm in_ka", _ANY),
    "trafo": Known(
        _TAP + "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent shift_degree parallel df "
        "leakage_resistance_ratio_hv leakage_reactance_ratio_hv tap2_side tap2_neutral tap2_pos "
        "tap2_step_percent tap2_step_degree tap2_changer_type tap2_phase_shifter",
        _OF_TAP,
        _SET_POINTS,
    ),
    "trafo3w": Known(
        _TAP + "hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv vk_hv_percent "
        "vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent shift_mv_degree "
        "shift_lv_degree tap_at_star_point",
        _OF_TAP,
        {**_SET_POINTS, "loss_side": "hv"},
    ),
}
