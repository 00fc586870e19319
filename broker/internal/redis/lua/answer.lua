-- Ends the script that runs a batch.
-- Needs: outcome, send_parcels
-- Gives: nothing

send_parcels()
return outcome.reply
