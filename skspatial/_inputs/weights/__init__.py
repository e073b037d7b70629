"""Any form of ``w=`` as links between rows.

In ``fit``, ``resolve`` returns the links among the rows of X. It applies a *rule* (a
number, a kind of contiguity or a ``Neighbors``) through ``rules``, with
``eligibility`` for the rule's columns and ``shared_sites`` to refuse panels. It reads
*fixed weights* (a W, a Graph or a matrix) through ``fixed``, which finds each row's id.
In ``predict``, ``new_rows`` links new rows to the training rows.
"""
