"""GULP's keywords and options, by what becomes of them here. A word that is not listed is refused.

The spellings follow the input routines of GULP 4 and 6.1; `Words` explains the capitals.
"""

from .groups import GROUP_FORMS
from .syntax import Words
from .terms import PAIR_FORMS

FOLLOWED_KEYWORDS = Words("""
    OPTImise TRANsition CONP CONV DEFEct C6 MOL. MOLEcule MOLMec MOLQ FIX_molecule NOAUtobond
""")
# These hold a part of the host still.
FIXED_HOST_KEYWORDS = Words("BULK_noopt CELLonly GRADients ISOtropic NOFLags ORThorhombic SHELl SINGle")
# These ask for another kind of calculation, which leaves the model as it is.
OTHER_JOB_KEYWORDS = Words("FIT FREE_energy MD. MONTecarlo NEB CINEb PREDict")
APPROXIMATION_KEYWORDS = Words("MINImum_image NOANisotropic_2b NOREPulsive_cutoff R234 SPME")
OUTPUT_KEYWORDS = Words("""
    ANGLe ATOMic_stress AVERage BOND BROAden_dos CARTesian CEIGen COMPare COREinfo DCHArge DEBUg DECImal_only
    DIFFraction DISTance DYNAmical_matrix ECKart EFG EIGEnvectors EREGion FREQuency FULL GROupvelocity
    GRUeneisen HESSian HEXagonal HIDEshells HILL INCLude_imaginary INTEnsity KCAL KFULl KJMol LIBDump
    MAKEeigenarrays MEANke MSD NOD3 NODEnsity_out NODPsym NOENergy NOFRequency NOKPoints NOKSymmetry NONOnanal
    NOPArtial NOWIdth NOZEropt OLDIntensity OLDUnits OPERators OUTCon PDF PHONon POLarisation POT PREGionforce
    PROPerty PRT_Eam PRT_Four PRT_Six PRT_THree PRT_TWo PRT_Var RAMAn REGI_before SAVE SITE_energy STREss_out
    THERmal TORSion VERBose VOIGt XRAY ZERo_potential
""")
OPTIMISER_KEYWORDS = Words("""
    BFGS CG. CONJugate DFP FBFGs FINDsym FORCe_minimisation LBFGs LIBFf LINMin LOWEr_symmetry NOD2 NODSymmetry
    NOEXclude NOLIst_md NOMODcoord NOSDerv NOSYmmetry NOWRap NUMDiag NUMErical OCELl OLDVarorder OPTLower
    POSItive QOK RELAx RESTore RFO SIMPlex SIMUltaneous SPATial STATic_first STORevectors SYMOff UNFIx UNIT
    ZSISa
""")
SKIPPED_KEYWORDS = APPROXIMATION_KEYWORDS + OUTPUT_KEYWORDS + OPTIMISER_KEYWORDS
KEYWORDS = FOLLOWED_KEYWORDS + FIXED_HOST_KEYWORDS + OTHER_JOB_KEYWORDS + SKIPPED_KEYWORDS
# GULP expects optimisation flags after the coordinates if it has one of the first and none of the second.
MOVING_KEYWORDS = {"optimise", "gradients", "fit", "rfo", "transition", "montecarlo", "md", "neb"}
NO_FLAGS_KEYWORDS = {"conp", "conv", "cellonly", "noflags", "bulk_noopt"}

# Options whose data stand on their own line or the next.
ONE_ROW = Words("""
    CELL SPACegroup ORIGin CENTre SIZE VACAncy INTErstitial IMPUrity CUTP PRESsure NAME
    CONNect COVAlent NOBOnd RTOL
""")
# These leave the model as it is, but a structure that has one cannot be run as a job.
SLAB_CELLS = Words("SVECtors SCELl PVECtor PCELl")
SLAB_COORDINATES = Words("SFRActional PFRActional")
OTHER_JOB_OPTIONS = Words("""
    ANISotropic_pressure CONStrain EXTERNAL_Force FIELd FIX_Atom SCAN_cell SREGion2 SUPErcell
    SYMMETRY_Operator TETHer TRANSLate UNFReeze
""")
UNSUPPORTED_IN_DEFECT = Words("FIX BOND")
# Options that are followed by any number of rows.
TERMS = Words(" ".join(form.spelling for forms in (PAIR_FORMS, GROUP_FORMS) for form in forms.values()))
EAM_OPTIONS = Words("EAM_Density EAM_Functional MANYbody")
MANY_ROWS = Words("SPECies SPRIng VECTors FRACtional CARTesian") + SLAB_COORDINATES + TERMS + EAM_OPTIONS
# Terms that no model here can hold. Their rows start with labels, so those for absent ions can be dropped.
UNSUPPORTED_TERMS = Words("""
    ASHIft ATOMab AXILrod BACOscross BACRoss BECKe_johnson_c6 BCOScross BCROss BSM COSH-spring COVExp
    DAMPed_dispersion EPSIlon EQUAtorial ERFErfc ERFPot EXPOnential EXPPowers
    FERMi-dirac GRIMme_c6 HYDRogen-bond IGAUss INVErsion LIN3 LJBUFfered
    MM3Buck MM3Stretch MURRell POLArisability QERFc QOVErr2 QTAPer REPErfc RYDberg SLATer
    SQUAredharmonic STILlinger SW2 SW3 TORAngle TORExp TORHarm TORTaper TSUNeyuki UREY XANGle
    ZBL
""")
# Models that only an ASE calculator can give, by the keywords and options that ask for them.
OTHER_MODELS = {
    "Tersoff's bond order": Words(
        "BOATtractive BOCHarge BOCOordination BOONebody BOREpulsive BOTWobody BRENner"
    ),
    "MEAM": Words("MEAM"),
    "ReaxFF": Words("REAXff"),
    "variable charges": Words(
        "EEM EEMBond QEQ QBONd SM. PACHa ELECtronegativity QELEctronegativity SMELectro"
    ),
}
# These say whether the potentials after them act between molecules, within them, or both.
SCOPES = Words("INTER. INTERAtomic INTRa BOTH")
# Passages that run up to a closing word.
SECTIONS = Words("TITLe IGNOre OBSErvables VARIables VARY MARVin PDF.")
CONTROLS = Words("LIBrary INCLude KEYword STARt STOP END. ELEMent")
APPROXIMATION_OPTIONS = Words("""
    ACCUracy BSPLine CUTMany CUTS EWALdrealradius INDEx_k MODE2a MOVE_2a_to_1 POTEntial_interpolation QGRId
    RSPEed SCMAxsearch SHIFt
""")
OUTPUT_OPTIONS = Words("""
    BOX. BROAden_dos CDUMp CUTBond CUTD DISPersion DUMP EIGEnvectors FC_Supercell FRQTol GAMMA_Angular_steps
    GAMMA_Direction_of_approach KPOInts LORentzian_tolerance LOWEst_mode MASS ODIRection OMEGA OUTPut PLOT
    POTGrid POTSites PRINt PROJect_dos RDIRection SHRInk SITE_name TEMPerature TERSe THREShold TOTAlenergy
    DHKL SBULkenergy SYMMETRY_Cell VERSion BBAR IONIc NMR SIGInc SPIN VDW
""")
OPTIMISER_OPTIONS = Words("""
    BLOCksize DELF DELTa ENSEmble EQUIlibration FINIte FTOL GDCRit GMAX GTOL INTEGrator ITERations LBFGs_order
    LINE MATHs MATRix_format MAXCyc MAXLines MINCell PARAllel PFINite PRODuction RCSPatial RFO_Eig RFO_Grad
    SAMPle SEED SFINite SLOWer STEPmx SWITch_minimiser TAU_Barostat TAU_Thermostat TIME TRAP UPDAte WRITe XTOL
""")
# The settings and restart data of molecular dynamics, Monte Carlo and nudged bands.
DYNAMICS_OPTIONS = Words("""
    ABSOlute_coordinates ACCElerations AVERages CAVEr CFAVer CURRent_time CVEC INTConserved MCMAx MCMOve
    MCOUtfreq MCSAmple MCTRial MDARchive MDMAx MOMEntum_correct NEBIterations NEBSpring NEBTolerance
    RESEtvectors SHELLMass TSCAle VELOcities
""")
SKIPPED_OPTIONS = APPROXIMATION_OPTIONS + OUTPUT_OPTIONS + OPTIMISER_OPTIONS + DYNAMICS_OPTIONS
# Options whose rows, if they have any, are numbers that only a job would need.
NUMBER_ROWS = SLAB_CELLS + OTHER_JOB_OPTIONS + Words("DITTo")
OPTIONS = (
    ONE_ROW + MANY_ROWS + NUMBER_ROWS + UNSUPPORTED_TERMS + SCOPES + SECTIONS + CONTROLS + SKIPPED_OPTIONS
)
