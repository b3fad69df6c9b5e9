-- Whether the tables meet TPC-C's consistency conditions.
SELECT
  (SELECT bool_and(w_ytd = (SELECT sum(d_ytd) FROM district WHERE d_w_id = w_id)) FROM warehouse)
  AND (SELECT bool_and(d_next_o_id - 1 = o.last AND o.last = n.last AND n.last - n.first + 1 = n.count
                       AND o.lines = l.count)
       FROM district,
         LATERAL (SELECT max(o_id) AS last, sum(o_ol_cnt) AS lines FROM orders
                  WHERE o_w_id = d_w_id AND o_d_id = d_id) o,
         LATERAL (SELECT min(no_o_id) AS first, max(no_o_id) AS last, count(*) FROM new_order
                  WHERE no_w_id = d_w_id AND no_d_id = d_id) n,
         LATERAL (SELECT count(*) FROM order_line WHERE ol_w_id = d_w_id AND ol_d_id = d_id) l)
  AND (SELECT sum(w_ytd) FROM warehouse) = (SELECT sum(h_amount) FROM history)
  AND (SELECT sum(s_ytd) FROM stock) = (SELECT sum(ol_quantity) FROM order_line WHERE ol_o_id > 3000)
  AND (SELECT sum(c_balance + c_ytd_payment) FROM customer)
    = (SELECT sum(ol_amount) FROM order_line WHERE ol_delivery_d IS NOT NULL);
