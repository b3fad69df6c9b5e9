-- Work done since the load, to compare with what clients saw acknowledged.
SELECT json_build_object(
  'new_order', (SELECT count(*) FROM orders WHERE o_id > 3000),
  'payment', (SELECT count(*) FROM history) - (SELECT count(*) FROM customer),
  'delivery', (SELECT count(*) FROM orders WHERE o_id > 2100 AND o_carrier_id IS NOT NULL) / 10.0);
