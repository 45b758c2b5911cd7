"""The MCRRPA about a level of any J: tensor equations of motion, coupled to a final J. `problem` has the equations."""
