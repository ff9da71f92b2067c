"""The closed-form far field of tilted short dipoles, written in the layouts that solvers export.

The solver's model is a panel that faces +z, with y up. So its x is the array's left.
"""

import numpy as np

LIGHT_M_S = 299_792_458.0
PLACES_M = np.array([[-0.07, 0, 0], [0, 0.06, 0.01], [0.06, -0.01, 0], [0.01, -0.07, 0]])
MOMENTS = np.array([[0.2, 1, 0], [0.5j, 1, 0.2], [-0.4, 0.8, 0.1j], [0, 1j, -0.3]])
CARRIERS_HZ = (2.4e9, 2.5e9)


def grid_deg(step_deg):
    """Theta and phi in front of the panel, with phi running fastest."""
    angles = np.meshgrid(np.arange(0, 91, step_deg), np.arange(0, 361, step_deg), indexing="ij")
    return [each.ravel() for each in angles]


def far_field(element, frequency_hz, theta_deg, phi_deg, origin_m=0):
    """(2, K): Eθ and Eφ."""
    theta, phi = np.radians(theta_deg), np.radians(phi_deg)
    u = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    along_theta = np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    along_phi = np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    delay = np.exp(2j * np.pi * frequency_hz / LIGHT_M_S * (PLACES_M[element] - origin_m) @ u)
    return MOMENTS[element] @ np.array([along_theta, along_phi]) * delay


def rows(*columns, separator=" "):
    return "".join(
        separator.join(f"{value:.7e}" for value in row) + "\n" for row in zip(*columns, strict=True)
    )


def parts(field):
    return field[0].real, field[0].imag, field[1].real, field[1].imag


def hfss(folder, step_deg=30):
    """The phases are taken at each element."""
    angles = grid_deg(step_deg)
    ports = "Source Name          File Name X   Y   Z\n"
    for n, place in enumerate(PLACES_M):
        text = f"0 90 {90 // step_deg + 1}\n0 360 {360 // step_deg + 1}\nFrequencies 2\n"
        for hz in CARRIERS_HZ:
            text += f"Frequency {hz:.15e}\n" + rows(*parts(far_field(n, hz, *angles, place)))
        (folder / f"eep_{4 - n}.ffd").write_text(text)
        ports += f"A[1,{n}] Patch:1 eep_{4 - n}  " + rows(*place[:, None])
    (folder / "eep.txt").write_text(ports)
    return folder / "eep.txt"


def cst_sources(folder):
    """Each port's phases are taken at another point."""
    theta, phi = (angles.reshape(4, 13).T.ravel() for angles in grid_deg(30))
    for n, origin in enumerate(PLACES_M / 2):
        text = "// CST Farfield Source File\n \n// Version:\n3.0 \n\n// Data Type\nFarfield \n\n// #Frequencies\n2 \n"
        text += f"\n// Position\n{rows(*origin[:, None])}\n// zAxis\n0 0 1\n\n// xAxis\n1 0 0\n\n// Power , Frequency\n"
        text += "".join(f"0.49\n-1\n0.5\n{hz:e}\n\n" for hz in CARRIERS_HZ)
        for hz in CARRIERS_HZ:
            text += "\n// >> Total #phi samples, total #theta samples\n13 4\n\n// >> Phi, Theta, Re(E_Theta), ...\n"
            text += rows(phi, theta, *parts(far_field(n, hz, theta, phi, origin)))
        (folder / f"port{8 + n}.ffs").write_text(text)
    return folder / "port*.ffs"


def cst_text(folder, unit="dBi   ", names=("Theta", "Phi  ")):
    theta, phi = grid_deg(30)
    heading = f"Theta [deg.]  Phi   [deg.]  Abs(Grlz)[{unit}]   "
    heading += "".join(f"Abs({name})[{unit}]  Phase({name})[deg.]  " for name in names) + "Ax.Ratio[dB    ]"
    for n, f in np.ndindex(4, 2):
        field = far_field(n, CARRIERS_HZ[f], theta, phi)
        if names[0] == "Horiz":  # Ludwig 3
            cos, sin = np.cos(np.radians(phi)), np.sin(np.radians(phi))
            field = np.array([field[0] * cos - field[1] * sin, field[0] * sin + field[1] * cos])
        size = {"dBi": 20 * np.log10(np.abs(field) + 1e-12), "V/m": np.abs(field), "": np.abs(field) ** 2}
        size, phase = size[unit.strip()], np.angle(field, deg=True) % 360
        table = rows(theta, phi, 0 * phi, size[0], phase[0], size[1], phase[1], 0 * phi)
        (folder / f"farfield (f={CARRIERS_HZ[f] / 1e9}) [{n + 1}].txt").write_text(
            f"{heading}\n{'-' * 150}\n{table}"
        )
    return folder


def feko(folder):
    theta, phi = grid_deg(30)
    names = "Theta Phi Re(Etheta) Im(Etheta) Re(Ephi) Im(Ephi) Gain(Theta) Gain(Phi) Gain(Total)".split()  # noqa: SIM905
    text = "##File Type: Far Field\n##File Format: 8\n##Date: 2026-01-31 12:00:00\n** File exported by Feko\n"
    for f, n in np.ndindex(2, 4):
        text += f"\n#Configuration Name: Port {'DCBA'[n]}\n#Request Name: FarField1\n"
        text += f"#Frequency:   {CARRIERS_HZ[f]:.8E}\n"
        text += "#Coordinate System: Spherical\n#No. of Theta Samples: 4\n#No. of Phi Samples: 13\n#Result Type: Gain\n"
        text += "#No. of Header Lines: 1\n#   " + "   ".join(f'"{name}"' for name in names) + "\n"
        text += rows(theta, phi, *parts(far_field(n, CARRIERS_HZ[f], theta, phi)), phi, phi, phi)
    (folder / "panel.ffe").write_text(text)
    return folder / "panel.ffe"


def hfss_report(folder):
    """A table of one port to a file, as a report of HFSS is exported."""
    theta, phi = grid_deg(30)
    heading = '"Freq [GHz]","Phi [deg]","Theta [deg]","mag(rETheta) [mV]","ang_rad(rETheta) [rad]",'
    heading += '"re(rEPhi) [V]","im(rEPhi) [V]"\n'
    for n in range(4):
        text = heading
        for hz in CARRIERS_HZ:
            a, b = far_field(n, hz, theta, phi)
            text += rows(
                0 * phi + hz / 1e9, phi, theta, 1e3 * abs(a), np.angle(a), b.real, b.imag, separator=","
            )
        (folder / f"port{n}.csv").write_text(text)
    return folder


def long_table(folder):
    theta, phi = grid_deg(30)
    text = "Port;Pol;Frequency (MHz);Theta (°);Phi (°);Gain (dBi);Phase (°)\n"
    for p, n, f in np.ndindex(2, 4, 2):
        field = far_field(n, CARRIERS_HZ[f], theta, phi)[1 - p]
        columns = (
            0 * phi + CARRIERS_HZ[f] / 1e6,
            theta,
            phi,
            20 * np.log10(abs(field) + 1e-12),
            np.angle(field, True),
        )
        lines = rows(*columns, separator=";").replace(".", ",").splitlines(keepends=True)
        text += "".join(f"RX{n + 1};{'HV'[p]};{line}" for line in lines)
    (folder / "long.csv").write_text(text, "utf-8")
    return folder / "long.csv"


def numpy_arrays(folder):
    angles = grid_deg(30)
    fields = np.array([[far_field(n, hz, *angles) for n in range(4)] for hz in CARRIERS_HZ]).reshape(
        2, 4, 2, 4, 13
    )
    axes = {
        "thetas": np.arange(0, 91, 30),
        "phi_rad": np.radians(np.arange(0, 361, 30)),
        "freq_ghz": [2.4, 2.5],
    }
    np.savez(folder / "panel.npz", e_phi=fields[:, :, 1], e_theta=fields[:, :, 0], **axes)
    return folder / "panel.npz"
