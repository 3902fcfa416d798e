"""NATO AGeoP-11.3, which narrows DGIWG-108 to imagery on WGS 84 with a bound ISO record.

`profile.py` states only what differs from DGIWG-108. A rule that both standards have belongs in
`_dgiwg108`. What the writer must do differently is stated as `Conventions`, so that no other
package asks whether a profile is this one.
"""
